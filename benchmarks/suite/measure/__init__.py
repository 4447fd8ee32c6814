"""What the suite measures, and with what."""
