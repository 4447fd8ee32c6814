"""The steps of a recipe. base.py has the interface."""
