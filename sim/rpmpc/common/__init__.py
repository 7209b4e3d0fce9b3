"""What every layer may use: paths, settings, safe text and safe writing."""
