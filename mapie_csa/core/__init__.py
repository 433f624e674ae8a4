"""Weights and cutoffs as functions of arrays. Knows NumPy and SciPy only."""
