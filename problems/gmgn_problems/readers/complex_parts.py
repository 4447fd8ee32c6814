"""Complex fields that were saved as two real ones: u_re and u_im, real_u and imag_u, u/real."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from gmgn_problems.errors import InputError
from gmgn_problems.readers import names
from gmgn_problems.readers.variables import Variable, Variables

_PART = re.compile(r"(?<![a-z])(?:(?P<real>re|real)|im|imag|imaginary)(?![a-z])", re.IGNORECASE)


def with_parts_joined(variables: Variables, named: Collection[str | None] = ()) -> Variables:
    """A part that the user has `named` stays a real field of its own."""
    found: dict[str, dict[bool, str]] = {}
    for key in variables:
        if match := _PART.search(key):
            before, after = key[: match.start()], key[match.end() :]
            whole = before + after.lstrip("_ .") if after.strip(")") else before
            found.setdefault(whole.strip("_ ./()"), {})[bool(match["real"])] = key
    variables = dict(variables)
    for whole, keys in found.items():
        words = re.findall("[a-zA-Z]+", whole)
        is_field = whole in named or any(names.role_of(word) or word == "g" for word in words)
        is_free = whole not in variables and set(keys.values()).isdisjoint(named)
        if is_field and is_free and len(keys) == 2:
            real, imaginary = variables.pop(keys[True]), variables.pop(keys[False])
            variables[whole] = replace(real, name=whole, fetch=partial(_sum, real, imaginary))
    return variables


def _sum(real: Variable, imaginary: Variable) -> np.ndarray:
    if (real.shape, real.dims) != (imaginary.shape, imaginary.dims):
        raise InputError(
            f"'{real.name}' and '{imaginary.name}' differ in shape or in the order of their "
            "dimensions. Save both parts alike."
        )
    return real.load() + 1j * imaginary.load()
