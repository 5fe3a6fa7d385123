"""One real matrix: its graph, rank, girth and stopping sets. Nothing here knows the model."""
