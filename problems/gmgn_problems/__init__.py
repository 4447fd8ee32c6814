"""Benchmark problems, the dataset format and readers of users' files. Needs no torch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gmgn_problems.errors import InputError
    from gmgn_problems.generation import generate
    from gmgn_problems.loading import from_arrays, open_dataset
    from gmgn_problems.store import save_dataset

__all__ = ["InputError", "from_arrays", "generate", "open_dataset", "save_dataset"]

# Imported on first use, so that `gmgn --help` does not wait for SciPy and xarray.
_HOMES = {
    "InputError": "errors",
    "from_arrays": "loading",
    "generate": "generation",
    "open_dataset": "loading",
    "save_dataset": "store",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
