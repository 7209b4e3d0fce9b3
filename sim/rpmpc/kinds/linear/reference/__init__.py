"""The float64 reference. It reads the problem alone, so a mistake in the design cannot hide."""
