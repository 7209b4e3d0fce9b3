"""The closed loop, and the float64 reference that judges it."""
