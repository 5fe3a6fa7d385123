"""Multi-edge ensembles and protographs on the erasure channel. docs/multi-edge.md has the derivations."""
