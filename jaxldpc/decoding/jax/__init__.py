"""Decoding and encoding on real matrices in pure JAX, for jit, vmap and grad."""
