"""Where a field lives. A space knows nothing of torch or of kernels; base.py has the interface."""

from gmgn_problems.spaces.base import Space
from gmgn_problems.spaces.geometry import Geometry
from gmgn_problems.spaces.grid import Grid
from gmgn_problems.spaces.mesh import Mesh
from gmgn_problems.spaces.points import Points
from gmgn_problems.spaces.sites import Sites

__all__ = ["Geometry", "Grid", "Mesh", "Points", "Sites", "Space"]
