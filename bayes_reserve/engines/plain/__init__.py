"""A slow and obvious second solution, which works from the labels."""
