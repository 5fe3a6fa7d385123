"""The encoder, and the lists of XORs that encode and recover packets."""
