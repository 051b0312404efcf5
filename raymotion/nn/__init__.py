"""Blocks and losses that methods share."""
