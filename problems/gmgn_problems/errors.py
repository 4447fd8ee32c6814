"""How the library tells a user about a mistake."""

import difflib
import logging
from collections.abc import Iterable
from numbers import Integral
from pathlib import Path
from typing import Any

import psutil

log = logging.getLogger("gmgn")


class InputError(ValueError):
    """A mistake in the user's data or settings. The message gives the cause, then the remedy.

    Examples
    --------
    >>> from gmgn_problems import InputError, generate
    >>> try:
    ...     generate("poison1d")
    ... except InputError as error:
    ...     print("poisson1d" in str(error))
    True
    """


class Diverged(ArithmeticError):
    """Training's loss stopped being finite. `model` has the last weights at which it was."""

    def __init__(self, message: str, model: Any) -> None:
        super().__init__(message)
        self.model = model

    def __reduce__(self) -> tuple[Any, ...]:
        """So that one rank can pass it to the others."""
        return Diverged, (str(self), self.model)


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, suggesting the nearest."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1)
    remedy = f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(choices)}."
    return InputError(f"Unknown {kind} '{name}'. {remedy}")


def require_integer(name: str, value: object, minimum: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} is {value!r}. Give a whole number of at least {minimum}.")


def require_memory(size: float, job: str, remedy: str) -> None:
    """Refuse a job of `size` bytes before it allocates, if it cannot fit in memory."""
    if size < 2**27:
        return
    available = psutil.virtual_memory().available
    container_limit = Path("/sys/fs/cgroup/memory.max")
    if container_limit.exists() and (limit := container_limit.read_text().strip()).isdigit():
        available = min(available, int(limit))
    if size > available:
        raise InputError(
            f"{job} needs about {size / 1e9:,.1f} GB of memory, and {available / 1e9:.1f} GB "
            f"is available. {remedy}"
        )


def guess(text: str, *arguments: object) -> None:
    """Announce a choice that the input left open. The text names the option that settles it."""
    log.warning(f"Guess: {text}", *arguments)


def left_out(text: str, *arguments: object) -> None:
    log.warning(f"Not used: {text}", *arguments)


def listing(items: Iterable[object], most: int = 12) -> str:
    words = list(map(str, items))
    if len(words) <= most:
        return ", ".join(words)
    return f"{', '.join(words[:most])} and {len(words) - most} more"
