"""The kinds of load. This imports nothing heavy, so that the command line can list them."""

from gmgn_problems.errors import unknown

# What a number in f is.
LOADS = {
    "density": "the value of a smooth density at its point",
    "cells": "a density that is constant over its cell",
    "points": "a whole force at its point",
}


def require_known_loads(loads: str | None) -> None:
    if loads is not None and loads not in LOADS:
        raise unknown("kind of loads", loads, LOADS)
