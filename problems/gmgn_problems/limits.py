"""How large an input may be. Sizes are checked as a file declares them, before it is unpacked."""

import math
import os

from gmgn_problems.errors import InputError

SETTING = "GMGN_LIMIT_FACTOR"
LIMITS = {
    "bytes": 16_000_000_000,  # of one array in double precision, or of one file once unpacked
    "cells": 200_000_000,  # of one table or one mesh
    "points": 3_000_000,  # of one field
    "channels": 64,
    "samples": 1_000_000,
}


def _factor() -> float:
    given = os.environ.get(SETTING) or "1"
    try:
        if float(given) > 0:
            return float(given)
    except ValueError:
        pass
    raise InputError(f"{SETTING} is '{given}'. Give a number over 0, such as 10, or unset it.")


def require_within(kind: str, count: float, what: str, remedy: str = "Export a part") -> None:
    if count > (limit := LIMITS[kind] * _factor()):
        enough = math.ceil(count / LIMITS[kind])
        raise InputError(
            f"{what} has {count:,.0f} {kind}, and the limit is {limit:,.0f}. {remedy}, or raise "
            f"all limits with the environment variable {SETTING}={enough}."
        )


def require_field_within(what: str, shape: tuple[int, ...]) -> None:
    """`shape` is (samples, channels, *space)."""
    samples, channels, *space = shape
    counts = {"samples": samples, "channels": channels, "points": math.prod(space)}
    for kind, count in counts.items():
        require_within(kind, count, what, "Export a part, check --sample-axis")
    require_within("bytes", 8 * math.prod(shape), what)
