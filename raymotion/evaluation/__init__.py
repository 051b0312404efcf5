"""Metrics, protocols and the evaluator that applies them."""
