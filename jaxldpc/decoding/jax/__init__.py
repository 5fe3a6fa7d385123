"""Decoding and encoding on real matrices under jit, vmap and grad."""
