"""Making a graph, and improving it."""
