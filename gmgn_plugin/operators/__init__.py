"""Integral operators: a quadrature and a sum, applied to a kernel of which they know no more."""
