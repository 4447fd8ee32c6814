"""Integrators say which pairs of points they need and sum them; they know no network."""
