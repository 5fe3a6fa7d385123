"""What a hardware team takes: constants in three languages, golden vectors, and their description."""
