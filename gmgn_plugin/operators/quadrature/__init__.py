"""Rules that turn an integral into a weighted sum. base.py has the interface."""
