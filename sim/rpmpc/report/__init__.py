"""What people read after a flight: files, plots, pages and the terminal."""
