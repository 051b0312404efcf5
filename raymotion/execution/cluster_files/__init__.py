"""Read and check cluster files, without starting Ray or touching a cloud."""
