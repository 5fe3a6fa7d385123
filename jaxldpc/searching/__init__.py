"""The parts of `search`: proposers of matrices, the race among them, and the tests on fresh frames."""
