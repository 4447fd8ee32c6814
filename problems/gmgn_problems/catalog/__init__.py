"""The benchmark problems. Each is a module here that defines `PROBLEM`."""

from importlib import import_module

from gmgn_problems.catalog.problem import Problem

_NAMES = (
    "log1d",
    "poisson1d",
    "schrodinger1d",
    "airy1d",
    "poisson2d",
    "darcy2d",
    "mixed2d",
    "disk2d",
    "poisson3d",
)
PROBLEMS: dict[str, Problem] = {
    name: import_module(f"{__name__}.{name}").PROBLEM for name in _NAMES
}

# By dimension: points per axis, samples per split and the forcings' length scale.
DEFAULTS = {1: (513, 100, 0.03), 2: (65, 200, 0.2), 3: (33, 200, 0.4)}
