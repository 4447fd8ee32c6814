"""Training a `GreenSystem`: reduce its data to real pairs, fit a core to those, complete it."""
