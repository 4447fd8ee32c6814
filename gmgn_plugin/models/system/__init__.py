"""Checkpoints and the entry point record the path of `GreenSystem`, so it stays here."""
