"""Compare beats, rates and labels with reference annotations."""
