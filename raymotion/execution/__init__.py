"""Run jobs: in this process, or on Ray."""
