"""Pure JAX functions of an ensemble. No I/O, and no branch on a traced value."""
