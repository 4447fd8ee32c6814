"""A model with more than a real G: complex values, boundary data or a parameter."""
