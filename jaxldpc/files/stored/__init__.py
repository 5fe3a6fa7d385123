"""Our own files: designs, sweeps, search reports and checkpoints."""
