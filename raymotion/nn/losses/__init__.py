"""The loss terms that methods share."""
