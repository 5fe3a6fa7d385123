"""From a requirement to the best degree distribution."""
