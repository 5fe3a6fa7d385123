"""A protograph, or a pair, under a given decoder."""
