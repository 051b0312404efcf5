"""Scores: their record, their store, and the rule that chooses among them."""
