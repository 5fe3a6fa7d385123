"""The stopping sets, trapping sets and light codewords of one matrix, and the floor that they make."""
