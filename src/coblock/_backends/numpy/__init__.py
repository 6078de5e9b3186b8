"""The NumPy and SciPy back end: complete, and the reference for the others."""
