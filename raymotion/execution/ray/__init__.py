"""All that uses Ray: Tune, Train and Data."""
