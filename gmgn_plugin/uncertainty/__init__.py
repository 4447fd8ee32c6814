"""How wrong a fitted model is, why, and what would help."""
