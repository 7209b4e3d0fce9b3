"""From a linear plant and its limits to tested MPC firmware for the Cortex-M7."""
