"""Models join a kernel and an integrator."""
