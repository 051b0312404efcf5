"""Which code made a result, and what happens when it changes."""
