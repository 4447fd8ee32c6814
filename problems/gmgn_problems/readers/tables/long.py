"""A table with a row for each point of each sample, in columns such as sample, x, f and u."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from gmgn_problems.errors import InputError, guess
from gmgn_problems.limits import require_field_within
from gmgn_problems.readers import names
from gmgn_problems.readers.tables.columns import Column, not_used, without_uncertainties
from gmgn_problems.readers.tables.frame import Frame
from gmgn_problems.readers.variables import Variables, holding


def read_long(
    frame: Frame,
    point: np.ndarray,
    columns: list[Column],
    name: str,
    named: Collection[str],
    times: list[Column],
) -> Variables:
    """`point` numbers each row's point. The `columns` are all but coordinates and `times`."""
    columns = without_uncertainties(frame, columns, named)
    channels = [column for column in columns if column.title.lower() in names.CHANNEL_DIMS][:1]
    channel, channel_labels = _numbered(channels[0].entries(frame)) if channels else (0 * point, [])
    rest = [c for c in columns if c not in channels and names.counted_by(c.title) != "point"]
    numeric = [column for column in rest if column.title and column.position not in frame.texts]
    fields = [c for c in numeric if names.role_of(c.whole) or names.is_named(c.whole, named)]
    samples = -(-len(point) // ((point.max() + 1) * (channel.max() + 1)))
    keys = _keys(frame, [column for column in rest if column not in fields], samples)[:1]
    parameters = [column for column in numeric if column.title.lower() == "mu"]
    fields = fields or _last_field(frame, [c for c in numeric if c not in keys + parameters])
    if keys + times:
        labels = zip(*(column.entries(frame) for column in keys + times), strict=True)
        sample, sample_labels = _numbered(list(map(" ".join, labels)))
    else:
        guess(
            "a sample of %s ends where its points start again. Number them to settle this.",
            frame.name,
        )
        sample = pd.Series(point).groupby([channel, point]).cumcount().to_numpy()
        sample_labels = []

    shape = (int(sample.max()) + 1, int(channel.max()) + 1, int(point.max()) + 1)
    require_field_within(frame.name, shape)
    flat = np.ravel_multi_index((sample, channel, point), shape)
    if not fields or len(np.unique(flat)) < len(flat):
        raise InputError(
            f"{frame.name} has several rows for one point of one sample, or no column of values. "
            "Title its columns sample, x (y, z), f and u, and give each point once."
        )
    is_one_field = len({column.whole for column in fields}) == 1
    variables = {}
    for column in fields + parameters:
        values = np.full(shape, np.nan)
        values.flat[flat] = frame.values[:, column.position]
        key = column.title
        if is_one_field and column in fields:
            key = f"{name}_{names.component_of(key)[1]}".removesuffix("_")
        field = holding(key, values, ("sample", "channel", "point"), column.unit)
        field.entries = {k: own for k, own in enumerate((sample_labels, channel_labels)) if own}
        variables[key] = field if channels else field.with_axes([0, 2])
    used = fields + parameters + keys + channels
    not_used(frame, [c for c in columns if c not in used], "which is no field, coordinate or label")
    return variables


def _keys(frame: Frame, columns: list[Column], samples: int) -> list[Column]:
    """Those that may name the samples, likeliest first: by title, by being text, or by count."""
    distinct = {column: len(set(column.entries(frame))) for column in columns}
    few = [column for column in columns if distinct[column] <= len(frame.values) // 2]
    titled = [c for kind in ("sample", "") for c in few if names.counted_by(c.title) == kind]
    texts = [column for column in few if column.position in frame.texts]
    return titled + texts + [c for c in columns if c.title and distinct[c] == samples]


def _last_field(frame: Frame, columns: list[Column]) -> list[Column]:
    fields = [column for column in columns if column.whole == columns[-1].whole]
    if len(fields) < len(columns):
        guess(
            "%s has its values in '%s'. --f-name or --u-name settles this.",
            frame.name,
            fields[0].title,
        )
    return fields


def _numbered(entries: list[str]) -> tuple[np.ndarray, list[str]]:
    """Each row's number among the labels: in the file's order, unless its rows are shuffled."""
    numbers, labels = pd.factorize(np.array(entries))
    if (np.diff(numbers) % len(labels) <= 1).all():
        return numbers, labels.tolist()
    ordered = sorted(labels.tolist(), key=names.natural)
    return pd.Index(ordered).get_indexer(labels)[numbers], ordered
