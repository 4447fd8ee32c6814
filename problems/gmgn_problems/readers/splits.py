"""Joining a file's train and test splits, without holding them twice."""

import numpy as np

from gmgn_problems.errors import InputError


def joined(splits: list[np.ndarray]) -> np.ndarray:
    """Empties `splits`, which must hold the only references to its arrays."""
    if len({values.shape[1:] for values in splits}) > 1:
        raise InputError("The train and test samples differ in shape. Give them the same points.")
    if len(splits) == 1:
        return splits.pop()
    dtype = np.result_type(*splits)
    waiting = []
    while splits:
        waiting.append(_narrowed(splits.pop(0)))
    return np.concatenate(waiting, dtype=dtype)


def _narrowed(values: np.ndarray) -> np.ndarray:
    """In single precision, if that is what the file had."""
    with np.errstate(over="ignore"):
        single = values.astype(np.complex64 if np.iscomplexobj(values) else np.float32)
    pairs = zip(single, values, strict=True)
    if all(np.array_equal(a, b, equal_nan=True) for a, b in pairs):
        return single
    return values
