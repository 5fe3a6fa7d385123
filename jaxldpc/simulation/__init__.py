"""Monte-Carlo counts, their stopping rules and their intervals."""
