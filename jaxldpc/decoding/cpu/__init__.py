"""The decoders in Numba, and the frames that they are simulated on. Nothing here imports JAX."""
