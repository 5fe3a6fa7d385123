"""Errors, limits, time, files and caches."""
