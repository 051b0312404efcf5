"""The steps from a path to a corpus. `pipeline.py` has them in order."""
