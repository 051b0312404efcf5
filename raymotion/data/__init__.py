"""Skeletons, corpora, splits, windows and neighbours. NumPy only."""
