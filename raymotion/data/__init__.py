"""What training uses: the corpus, its skeleton, windows, neighbours and augmentation. NumPy only."""
