"""The two inner loops that are compiled for the CPU at hand. Each has a twin in plain torch."""
