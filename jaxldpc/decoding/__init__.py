"""Decoders and the encoder."""
