"""A degree distribution pair on the erasure channel."""
