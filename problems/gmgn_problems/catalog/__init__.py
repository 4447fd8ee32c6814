"""The benchmark problems. Each is a module here that defines `PROBLEM`."""

from importlib import import_module

from gmgn_problems.catalog.base import Benchmark

_NAMES = (
    "log1d",
    "poisson1d",
    "schrodinger1d",
    "airy1d",
    "poisson2d",
    "darcy2d",
    "mixed2d",
    "disk2d",
    "slab2d",
    "coated2d",
    "fractional2d",
    "drift2d",
    "clamped2d",
    "materials2d",
    "elastic2d",
    "stokes2d",
    "poisson3d",
    "plate2d",
    "notch2d",
    "block3d",
    "helmholtz1d",
    "helmholtz2d",
    "airy_family",
    "advection_family",
    "heat1d",
    "heat2d",
    "string1d",
    "poisson_cosines",
    "poisson_c_sines",
    "poisson_gauss",
)
PROBLEMS: dict[str, Benchmark] = {
    name: import_module(f"{__name__}.{name}").PROBLEM for name in _NAMES
}
