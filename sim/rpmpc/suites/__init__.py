"""What the Robot Framework keywords and the `robot`, `hil` and `baseline` tasks do."""
