"""Pick points of a front, retrain them over several seeds, and score them on test."""
