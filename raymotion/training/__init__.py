"""The one training loop, its checkpoints and stage cache, and the ways to launch it."""
