"""Multi-edge ensembles and protographs on the erasure channel."""
