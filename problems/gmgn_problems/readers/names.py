"""What people call things. Letter case does not matter."""

import re

ROLES = {
    "f": (
        *("f", "forcing", "forcings", "force", "source", "sources"),
        *("rhs", "input", "inputs", "load"),
    ),
    "u": ("u", "solution", "solutions", "sol", "response", "responses", "output", "outputs"),
    "matrix": ("matrix",),
    "mask": ("mask", "inside", "domain_mask"),
}
# Names for all of a field's coordinates at once; x1, x2 and y1, y2 give one axis each.
OUTPUT_COORDINATES = ("x", "x_u", "xu", "sensors", "x_sensors")
SOURCE_COORDINATES = ("y", "x_f", "xf")
SHARED_COORDINATES = ("grid", "coords", "coordinates", "points", "nodes")
MESH_POINTS = ("points", "nodes", "vertices", "coords", "coordinates", "xy", "xyz", "pts", "p")
MESH_CELLS = (
    *("cells", "triangles", "tri", "tris", "tetrahedra", "tets", "tetra", "quads", "hexahedra"),
    *("elements", "elems", "connectivity", "conn", "simplices", "faces", "t"),
)
MESH_WEIGHTS = ("weights", "volumes", "areas", "cell_volumes", "cell_areas")
BOUNDARY_POINTS = "boundary_points"
COORDINATE_TITLES = {
    *("x", "y", "z", "t", "s", "r", "x1", "x2", "x3", "position", "pos", "coordinate", "coord"),
    *("time", "depth", "height", "distance", "radius", "angle", "theta", "location"),
    *("lat", "lon", "latitude", "longitude"),
}
SAMPLE_DIMS = {
    *("sample", "samples", "case", "cases", "batch", "run", "runs", "member", "realization"),
    *("experiment", "trial", "shot", "load_case", "loadcase"),
}
CHANNEL_DIMS = {"channel", "channels", "source_channel", "component", "components", "field"}


def bare(key: str) -> str:
    """A variable's name without its group."""
    return key.rpartition("/")[2].lower()


def role_of(name: str) -> str | None:
    return next((role for role, known in ROLES.items() if bare(name) in known), None)


def condition_of(key: str) -> tuple[str, str] | None:
    """("g" or "mu", its split or ""). A capital G is a Green's function, so here case matters."""
    words = re.split("[/_]", key)
    split = next((word for word in words if word.lower() in ("train", "test")), "")
    rest = [word for word in key.rpartition("/")[2].split("_") if word != split]
    is_one = rest == ["g"] or [word.lower() for word in rest] == ["mu"]
    return (rest[0].lower(), split.lower()) if is_one else None


def is_geometry(key: str) -> bool:
    known: tuple[str, ...] = (
        *OUTPUT_COORDINATES,
        *SOURCE_COORDINATES,
        *SHARED_COORDINATES,
        *ROLES["mask"],
        "z",
    )
    known += ("vertices", "cells", "triangles", "tetrahedra", "weights", BOUNDARY_POINTS)
    return bare(key) in known or re.fullmatch(r"[xy]_?\d", bare(key)) is not None


def title_and_unit(title: str) -> tuple[str, str]:
    """ "x (mm)", "x [mm]" and "x / mm" are ("x", "mm")."""
    match = re.fullmatch(r"(.+?)\s*(?:\((\D[^()]*)\)|\[(\D[^\[\]]*)\]|/\s*(\D+))", title.strip())
    if match is None:
        return title.strip(), ""
    return match[1], next(unit for unit in match.groups()[1:] if unit)


def is_coordinate_title(title: str) -> bool:
    """Such as "x (m)", "x_mm" or "X-coordinate"; but not "x = 0", which names one point."""
    first, *rest = re.split(r"[\s_\-]+", title_and_unit(title)[0].lower())
    return first in COORDINATE_TITLES and not re.search(r"\d|=", "".join(rest))


def is_sample_title(title: str) -> bool:
    word = re.sub(r"[\s_\-]*(id|no\.?|nr\.?|number|index|name|#)$", "", title.strip().lower())
    return bool(title.strip()) and word.replace(" ", "_") in SAMPLE_DIMS | {
        "",
        "n",
        "i",
        "k",
        "idx",
    }


def without_role(title: str) -> str:
    """The part of a title that f's table and u's have in common: "run 3" of "f run 3"."""
    first, rest = re.fullmatch(r"([a-zA-Z]*)(.*)", title, re.DOTALL).groups()  # type: ignore[union-attr]
    return rest.strip(" _") if role_of(first) else title
