"""What people call things. Letter case does not matter."""

import re
from collections.abc import Collection

ROLES = {
    "f": (
        *("f", "forcing", "forcings", "force", "source", "sources"),
        *("rhs", "input", "inputs", "load"),
    ),
    "u": ("u", "solution", "solutions", "sol", "response", "responses", "output", "outputs"),
    "matrix": ("matrix",),
    "frequency": ("frequency", "frequencies"),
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
POINT_DIMS = {"point", "points", "node", "nodes", "cell", "element", "sensor", "station", "probe"}
UNCERTAINTIES = {
    *("err", "error", "errors", "std", "stdev", "stddev", "stderr", "sd", "sigma", "variance"),
    *("unc", "uncertainty", "uncertainties", "tolerance", "du", "df", "±"),
}
# As in u_x, ux and "Force X 3"; ParaView's u:0; and Abaqus's U.U1.
_COMPONENT = re.compile(
    r"(?<=[\w)])[_. ](?P<letter>[xyz])(?![a-z=])|:(?P<index>[012])$|\.[a-z]+(?P<number>[123])$",
    re.IGNORECASE,
)


def bare(key: str) -> str:
    """A variable's name without its group."""
    return key.rpartition("/")[2].lower()


def role_of(name: str) -> str | None:
    return next((role for role, known in ROLES.items() if bare(name) in known), None)


def is_named(key: str, named: Collection[str]) -> bool:
    return any(name.lower() in (key.lower(), bare(key)) for name in named)


def natural(text: str) -> list[tuple[float, str]]:
    """A key that sorts "run 2" before "run 10"."""
    parts = re.split(r"(\d+(?:\.\d+)?)", text)
    return [(float(part), "") if k % 2 else (0, part.lower()) for k, part in enumerate(parts)]


def split_of(title: str) -> str:
    return next((split for split in ("train", "test") if split in title.lower()), "")


def without_split(title: str) -> str:
    return re.sub("(?i)[_ ]?(train|test)[_/ ]?", "", title)


def component_of(name: str, may_be_numbered: bool = False) -> tuple[str, str]:
    """The vector's name and "x", "y" or "z"; or else the name itself, and nothing."""
    if match := _COMPONENT.search(name):
        letter = match["letter"] or "xyz"[int(match["index"] or int(match["number"]) - 1)]
        return name[: match.start()] + name[match.end() :], letter.lower()
    match = re.fullmatch(r"((?:.*/)?[a-z]+)([xyz])(?![a-z])(.*)", name, re.IGNORECASE)
    if match and role_of(match[1]):
        return match[1] + match[3], match[2].lower()
    match = re.fullmatch(r"(.*[a-zA-Z])_?(\d)", name)
    return (match[1], match[2]) if match and may_be_numbered else (name, "")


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


def plain_title(title: str) -> str:
    """With x, y or z for ParaView's Points:0 and Abaqus's COORD.COOR1."""
    match = re.fullmatch(r"points[:_]([012])|(?:coord[.-])?coor([123])", title.lower())
    return "xyz"[int(match[1] or int(match[2]) - 1)] if match else title


def is_coordinate_title(title: str) -> bool:
    """Such as "x (m)", "x_mm" or "X-coordinate"; but not "x = 0", which names one point."""
    first, *rest = re.split(r"[\s_\-]+", title_and_unit(title)[0].lower())
    return first in COORDINATE_TITLES and not re.search(r"\d|=", "".join(rest))


def counted_by(title: str) -> str | None:
    """What a column such as "Run ID" or "Node Label" counts: "sample", "point", or "" if unsaid."""
    word = re.sub(
        r"[\s_\-]*(ids?|no\.?|nr\.?|number|index|name|label|#)$", "", title.strip().lower()
    )
    if word.replace(" ", "_") in SAMPLE_DIMS:
        return "sample"
    if word.removeprefix("vtkoriginal") in POINT_DIMS:
        return "point"
    return "" if title.strip() and word in ("", "n", "i", "k", "idx") else None


def is_uncertainty(title: str) -> bool:
    return not UNCERTAINTIES.isdisjoint(re.findall("[a-z]+|±", title.lower()))
