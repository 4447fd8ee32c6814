"""How G behaves at y = x. Importing one here makes it known. base.py has the interface."""

from gmgn_plugin.kernels.singularities.laplace import Laplace as Laplace
from gmgn_plugin.kernels.singularities.waves import Waves as Waves
