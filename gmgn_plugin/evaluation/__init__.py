"""Measuring a model and its data. Nothing here changes a model."""
