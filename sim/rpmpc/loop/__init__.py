"""The closed loop: a simulated plant, and a controller that chooses each input."""
