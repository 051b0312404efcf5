"""`raymotion doctor`: check that this machine, or every node of a cluster, can train."""
