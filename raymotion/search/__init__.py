"""Decide which hyperparameters a sweep trains, and for how long."""
