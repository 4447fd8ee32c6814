"""What a user can say about a file whose layout is ambiguous."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from gmgn_problems.loads import LOADS

RESPONSES = "receptance", "mobility", "accelerance"  # each is the last one's derivative in time


def _option(text: str, **parser_arguments: Any) -> Any:
    return field(default=None, metadata={"help": text, "default": None, **parser_arguments})


@dataclass(frozen=True)
class ReadOptions:
    """Each field is a keyword of `open_dataset` and, with dashes, a flag of the commands."""

    test: int | None = _option("last samples to keep for testing (default: 20%%)", type=int)
    f_name: str | None = _option("variable that holds the sources")
    u_name: str | None = _option("variable that holds the responses")
    x_name: Sequence[str] | None = _option("variables that say where u is", nargs="+")
    y_name: Sequence[str] | None = _option("variables that say where f is", nargs="+")
    mask_name: str | None = _option("variable that is non-zero inside the domain")
    sample_axis: str | None = _option("axis that counts samples", choices=("first", "last"))
    channel_axis: str | None = _option(
        "axis that counts channels, samples aside", choices=("first", "last", "none")
    )
    grid_shape: Sequence[int] | None = _option("shape of flattened fields", type=int, nargs="+")
    domain: Sequence[Any] | None = _option(
        "low and high end of the domain on each axis", type=float, nargs="+"
    )
    periodic: bool | Sequence[int | str] | None = _option(
        "axes that wrap around, by name or from 0; all if none is given", nargs="*", metavar="AXIS"
    )
    loads: str | None = _option(
        "a number in f is a smooth density, one that is constant on its cell, or a whole force",
        choices=tuple(LOADS),
    )
    pair_by: str | None = _option(
        "how to pair u with f where their labels do not match", choices=("labels", "position")
    )
    decimal: str | None = _option(
        "the decimal mark of text; the other one then groups thousands", choices=(".", ",")
    )
    g_from_u: bool | None = _option("take boundary data g from u on the walls", action="store_true")
    time: str | None = _option("variable or column of times, if these are records", metavar="NAME")
    response: str | None = _option("what a sweep holds, if not displacement", choices=RESPONSES)

    @property
    def fields(self) -> list[str]:
        """The names that the user has given for f and u."""
        return [name for name in (self.f_name, self.u_name) if name]

    @property
    def places(self) -> list[str]:
        return [
            *as_names(self.x_name),
            *as_names(self.y_name),
            *as_names(self.mask_name),
            *as_names(self.time),
        ]


def as_names(given: str | Sequence[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())
