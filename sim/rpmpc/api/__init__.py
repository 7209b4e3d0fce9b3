"""The Python API. Import its names from `rpmpc` itself."""
