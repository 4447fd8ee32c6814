"""Models join a kernel, a quadrature and a sum."""
