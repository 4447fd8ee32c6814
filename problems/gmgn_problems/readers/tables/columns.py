"""What each column of a table is: a coordinate, a label, a remark, or values of some field."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from gmgn_problems.errors import left_out, listing
from gmgn_problems.readers import names
from gmgn_problems.readers.tables.frame import Frame, counts, is_monotonic
from gmgn_problems.readers.variables import Variables, as_text, holding

MOST_QUANTITIES = 50


class Column(NamedTuple):
    position: int
    title: str
    unit: str

    def entries(self, frame: Frame) -> list[str]:
        if self.position in frame.texts:
            return frame.texts[self.position]
        return list(map(as_text, frame.values[:, self.position].tolist()))

    @property
    def whole(self) -> str:
        """Its title, less any component."""
        return names.component_of(self.title)[0]

    @property
    def quantity(self) -> str:
        """ "u_x" of "ux 3", "u" of "u run 3", and "T" of COMSOL's "T @ k=3"."""
        title, component = names.component_of(self.title)
        name = title.partition("@")[0].strip() if "@" in title else re.split(r"[\d\W_]", title)[0]
        return f"{name}_{component}" if component else name


def columns_of(frame: Frame) -> list[Column]:
    """Less the empty ones that spreadsheets leave at the sides."""
    columns = []
    for k in range(frame.values.shape[1]):
        title, *setting = re.split("(?= @)", frame.titles[k] if frame.titles else "", maxsplit=1)
        title, unit = names.title_and_unit(re.sub(r" \(1\)$" if setting else "$", "", title))
        unit = frame.units[k] if frame.units else unit
        columns.append(Column(k, names.plain_title(title) + "".join(setting), unit))

    def is_empty(column: Column) -> bool:
        has_text = column.title or column.position in frame.texts
        return not has_text and bool(np.isnan(frame.values[:, column.position]).all())

    for side in 0, -1:
        while is_empty(columns[side]):
            not_used(frame, [columns.pop(side)], "which is empty")
    return columns


def not_used(frame: Frame, columns: list[Column], why: str) -> None:
    if columns:
        titles = (f"'{c.title}'" if c.title else c.position + 1 for c in columns)
        left_out("column %s of %s, %s.", listing(titles), frame.name, why)


def with_coordinates_apart(
    frame: Frame, columns: list[Column], named: Collection[str]
) -> tuple[list[Column], list[Column]]:
    """Those titled like "x (m)", if they lead the table or run one way; and the others."""
    titled = [c for c in columns if names.is_coordinate_title(c.title) and "@" not in c.title]
    titled = [c for c in titled if c.position not in frame.texts]
    titled = [c for c in titled if not names.is_named(c.title, named)]
    first_of = {c.title.lower(): frame.values[:, c.position] for c in reversed(titled)}
    idle = []
    for k, column in enumerate(titled):
        values = frame.values[:, column.position]
        is_again = column.title in (c.title for c in titled[:k])
        is_again = is_again and np.array_equal(values, first_of[column.title.lower()])
        is_a_setting = len(values) > 1 and not np.ptp(values) and column.title[0] not in "xyzXYZ"
        if is_again or np.isnan(values).all() or (is_a_setting and len(titled) > 1):
            idle.append(column)
    not_used(frame, idle, "which adds no coordinate")
    titled = [column for column in titled if column not in idle]
    columns = [column for column in columns if column not in idle]
    titles = [column.title.lower() for column in titled]
    if len(set(titles)) < len(titles) or len(titles) > 3 or "x4" in (c.title for c in columns):
        return [], columns  # the titles name points or samples
    leads = titled and columns.index(titled[0]) <= 1
    if not (leads or len(titled) > 1 or any(names.role_of(c.title) for c in columns)):
        titled = [c for c in titled if is_monotonic(frame.values[:, c.position])]
    return titled, [column for column in columns if column not in titled]


def coordinate_variables(columns: list[Column], points: np.ndarray) -> Variables:
    pairs = zip(columns, points.T, strict=True)
    return {c.title: holding(c.title, values, ("point",), c.unit) for c, values in pairs}


def labels_of_rows(frame: Frame, columns: list[Column]) -> list[Column]:
    """The first column, if it is one of labels; and any that number points, such as "Node"."""
    if not columns:
        return []
    first = columns[0]
    is_corner = frame.titles and not first.title and len(columns) > 1 and columns[1].title
    is_counter = counts(np.sort(frame.values[:, first.position])) and frame.titles
    is_titled = names.counted_by(first.title) is not None or first.title.lower() == "unnamed: 0"
    labels = (
        [first] if first.position in frame.texts or is_corner or is_counter or is_titled else []
    )
    ids = [column for column in columns if names.counted_by(column.title) == "point"]
    return list(dict.fromkeys(ids + labels))


def without_uncertainties(
    frame: Frame, columns: list[Column], named: Collection[str]
) -> list[Column]:
    """Unless all are titled so, as a stress sigma may be; or titles are just letters, as DU."""
    if len({column.quantity for column in columns}) > MOST_QUANTITIES:
        return columns
    kept = [
        c for c in columns if not names.is_uncertainty(c.title) or names.is_named(c.quantity, named)
    ]
    not_used(frame, sorted(set(columns) - set(kept or columns)), "which holds uncertainties")
    return kept or columns
