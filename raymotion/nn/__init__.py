"""The layers that methods share. Their losses are in `losses`, and operations on poses in `geometry`."""
