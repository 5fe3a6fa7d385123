"""One real matrix: its graph, circulants, rank, information bits and rate matching. Nothing imports JAX."""
