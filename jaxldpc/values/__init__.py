"""Ensembles as plain data: their degrees, whole node counts, and the design problem over them."""
