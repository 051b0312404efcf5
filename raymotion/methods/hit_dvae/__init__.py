"""HiT-DVAE: the hierarchical transformer dynamical variational autoencoder."""
