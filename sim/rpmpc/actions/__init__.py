"""What each task does, from its arguments to its files and messages."""
