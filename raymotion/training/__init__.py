"""The one training loop, with its checkpoints and stage cache. It runs in any process, and knows nothing of Ray."""
