"""All of Ray: starting or joining it, Tune, Train and Data, and checks of cluster files."""
