"""An elastic square in plane strain, held at one side."""

from gmgn_problems.catalog.vector_problem import VectorProblem
from gmgn_problems.mechanics import plane_strain

PROBLEM = VectorProblem("plane elasticity, one side clamped", plane_strain)
