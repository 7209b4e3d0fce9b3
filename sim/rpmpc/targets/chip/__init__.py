"""A strict model of the STM32F746 around Unicorn's Cortex-M7."""
