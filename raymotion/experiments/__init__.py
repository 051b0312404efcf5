"""`train`, `sweep`, `confirm` and `scale`, which share one life cycle, and `evaluate`."""
