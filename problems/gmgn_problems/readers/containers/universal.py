"""Universal files of modal tests: frequency responses (58, 58b) and their nodes (15, 2411)."""

from pathlib import Path
from typing import Any

import numpy as np
import pyuff

from gmgn_problems.errors import InputError, left_out, listing, log
from gmgn_problems.limits import require_within
from gmgn_problems.readers.options import RESPONSES
from gmgn_problems.readers.variables import Variables, holding

SUFFIXES = (".uff", ".unv", ".uff58")
# The format's own codes.
END = b"    -1"
FUNCTION = 58
NODES = (15, 2411)
COORDINATE_SYSTEMS = (18, 2420)
FREQUENCY_RESPONSE = 4
BY_ORDINATE = dict(zip((8, 11, 12), RESPONSES, strict=True))
DIRECTIONS = ("scalar", "x", "y", "z", "rx", "ry", "rz")
SIDES = ("rsp", "ref")  # the sensor and the load

Entry = dict[str, Any]


def read(path: Path, response: str | None) -> Variables:
    """A matrix, with a channel for each direction. `response` is what the user says it holds."""
    require_within("bytes", path.stat().st_size, str(path))
    with path.open("rb") as raw:
        raw.seek(max(0, path.stat().st_size - 200))
        if not raw.read().rstrip().endswith(END):  # pyuff would skip that dataset in silence
            raise InputError(f"{path} is cut short, or is no universal file. Export it again.")
    file = pyuff.UFF(str(path))
    types = file.get_set_types().tolist()
    if not types:
        raise InputError(f"{path} shows no dataset. Remove any blanks after its lines of -1.")
    entries = [file.read_sets(k) for k, kind in enumerate(types) if kind in (FUNCTION, *NODES)]
    functions = [entry for entry in entries if entry.get("func_type") == FREQUENCY_RESPONSE]
    if not functions:
        raise InputError(
            f"{path} has no frequency response (dataset 58, function type 4). Export those."
        )
    if others := types.count(FUNCTION) - len(functions):
        left_out("%d function(s) of %s, which are no frequency responses.", others, path)
    first = functions[0]
    for entry in functions:
        if len(entry["data"]) != entry["num_pts"] or not np.array_equal(entry["x"], first["x"]):
            raise InputError(
                f"In {path}, the response at node {entry['rsp_node']} to node {entry['ref_node']} "
                "is cut short, or has other lines than the first. Export one test at a time."
            )

    nodes = [sorted({entry[f"{side}_node"] for entry in functions}) for side in SIDES]
    has_frames = any(kind in COORDINATE_SYSTEMS for kind in types)
    points = _positions(entries, nodes[0] + nodes[1], has_frames, path)
    matrix = holding("matrix", _matrix(functions, nodes))
    matrix.label["response"] = response or _response(functions, path)
    if all(units := [_unit(first, "ordinate"), _unit(first, "orddenom")]):
        matrix.label["units"] = "({}) / ({})".format(*units)
    return {
        "matrix": matrix,
        "x": holding("x", points[: len(nodes[0])]),
        "y": holding("y", points[len(nodes[0]) :]),
        "frequency": holding("frequency", first["x"], unit=_unit(first, "abscissa")),
    }


def _unit(function: Entry, axis: str) -> str:
    return str(function.get(f"{axis}_axis_units_lab", "")).replace("NONE", "").strip()


def _response(functions: list[Entry], path: Path) -> str:
    kinds = {BY_ORDINATE.get(entry["ordinate_spec_data_type"]) for entry in functions}
    if len(kinds) > 1 or None in kinds:
        raise InputError(
            f"{path} does not say that its responses are all displacements, all velocities or all "
            f"accelerations. If they are of one kind, pass --response {' or '.join(RESPONSES)}."
        )
    return str(kinds.pop())


def _positions(entries: list[Entry], used: list[int], has_frames: bool, path: Path) -> np.ndarray:
    """Without the coordinates that all those nodes share, so a flat plate is a plane."""
    columns = "x", "y", "z", "def_cs", "disp_cs"
    known = {
        int(node): [entry[column][k] for column in columns]
        for entry in entries
        if entry["type"] in NODES
        for k, node in enumerate(entry["node_nums"])
    }
    if missing := sorted(set(used) - known.keys()):
        raise InputError(
            f"{path} has no position for node(s) {listing(map(str, missing))}. Export the geometry "
            "too (dataset 15 or 2411), or append its file to this one."
        )
    points, frames = np.split(np.array([known[node] for node in used]), [3], axis=1)
    if has_frames and np.ptp(frames, axis=0).any():
        raise InputError(
            f"The nodes of {path} have coordinate systems of their own. Export them in one."
        )
    spreads = np.ptp(points, axis=0)
    return points[:, spreads >= 1e-6 * spreads.max()]


def _matrix(functions: list[Entry], nodes: list[list[int]]) -> np.ndarray:
    """(line, sensor, load, out, in). A response that was measured twice gives its mean."""
    axes = [sorted({abs(entry[f"{side}_dir"]) for entry in functions}) for side in SIDES]
    log.info(
        "Responses are along %s, and loads along %s.",
        *(", ".join(DIRECTIONS[k] for k in used) for used in axes),
    )
    shape = [len(labels) for labels in (*nodes, *axes, functions[0]["x"])]
    require_within("bytes", 16 * int(np.prod(shape)), "The matrix of all nodes and directions")
    sums = np.zeros(shape, complex)
    counts = np.zeros((*shape[:4], 1))
    for entry in functions:
        directions = [entry[f"{side}_dir"] for side in SIDES]
        labels = [*(entry[f"{side}_node"] for side in SIDES), *map(abs, directions)]
        place = tuple(map(list.index, (*nodes, *axes), labels))
        sums[place] += entry["data"] * np.prod(np.where(np.less(directions, 0), -1, 1))
        counts[place] += 1
    if repeated := int((counts > 1).sum()):
        log.info("%d response(s) were measured more than once, and are averaged.", repeated)
    return np.moveaxis(np.where(counts, sums / counts.clip(min=1), np.nan), -1, 0)
