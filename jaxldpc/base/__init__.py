"""Errors, limits, files and caches."""
