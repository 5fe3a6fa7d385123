"""Channels, decoders, ensembles and requests, as plain values. Nothing here imports JAX or Numba."""
