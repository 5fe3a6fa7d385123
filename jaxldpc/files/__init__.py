"""Typed degree distributions, design files and matrix files."""
