"""Real matrices: sampling, simulation, stopping sets and repair. Nothing here knows the model."""
