"""Slow viscous flow in a closed square cavity, driven by a body force."""

from gmgn_problems.catalog.vector_problem import VectorProblem
from gmgn_problems.mechanics import stokes_flow

PROBLEM = VectorProblem("-laplace u + grad p = f, div u = 0", stokes_flow)
