"""Judging a flight: its steps, its limits and its cost."""
