"""What a run stores, and how later releases read it."""
