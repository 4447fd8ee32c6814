"""Any file comes back equal, for training and for predicting; a damaged one raises InputError."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gmgn_problems import InputError
from gmgn_problems.loading import as_dataset
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.sources import expected_of, read_sources
from tests.problems import writers

FIELD_NAMES = [("f", "u"), ("Forcing", "Response"), ("RHS", "sol")]
AXIS_NAMES = [("x", "y"), ("lat", "depth"), ("east", "north")]


def write(draw, folder):
    """(the dataset, the files to train from, the file to predict from)."""

    def choose(options):
        return draw(st.sampled_from(list(options)))

    dim = draw(st.integers(1, 2))
    shape = choose([(23, 11), (9, 9), (14, 17)])[:dim]
    saved = writers.Saved.random(draw(st.integers(0, 99)), shape)
    (f, u), axes = choose(FIELD_NAMES), choose(AXIS_NAMES)[:dim]
    kind = choose(["named axes", "unnamed axes", "wide", "long"])
    if kind == "named axes":
        name, sample = choose(writers.NAMED_AXES), choose(["run", "patch"])
        dataset = saved.labelled(axes, f, u, sample)
        if draw(st.booleans()):
            dataset = dataset.isel({axes[0]: slice(None, None, -1)})
        order = list(axes)
        order.insert(draw(st.integers(0, dim)), sample)
        dataset[f] = dataset[f].transpose(*order)
        dataset[u] = dataset[u].transpose(*draw(st.permutations(order)))
        writers.NAMED_AXES[name](folder / name, dataset)
        other = dataset[[f]].transpose(*draw(st.permutations(order)))
        writers.NAMED_AXES[name](folder / f"new_{name}", other)
        return saved, [folder / name], folder / f"new_{name}"
    if kind == "unnamed axes":
        name, last = choose(writers.UNNAMED_AXES), draw(st.booleans())
        fields = (np.moveaxis(v, 0, -1).copy() if last else v for v in (saved.f, saved.u))
        arrays = dict(zip([f, u, *axes], [*fields, *saved.axes], strict=True))
        if dim == 1 and shape[0] == len(saved.f):  # a vector of this length could be the samples'
            arrays["x"] = arrays.pop(axes[0])
        if dim == 2 and (shape[0] == shape[1] or len(saved.f) in shape):
            arrays |= {"x": arrays.pop(axes[0]), "y": arrays.pop(axes[1])}
        writers.UNNAMED_AXES[name](folder / name, arrays)
        return saved, [folder / name], folder / name
    dialect = choose(writers.DIALECTS)
    files = [folder / f"{role}_{dialect}" for role in "fu"]
    if kind == "long":
        table = saved.long(["x", "y"][:dim], choose(["sample", "Run ID", "case"]))
        if draw(st.booleans()):
            table = table.sort_values("x", kind="stable")
        if draw(st.booleans()):
            writers.DIALECTS[dialect](table, files[0], False)
            return saved, files[:1], files[0]
        for file, other in zip(files, "uf", strict=True):
            writers.DIALECTS[dialect](table.drop(columns=other), file, False)
        return saved, files, files[0]
    styles = writers.GRID_TABLES | (writers.LINE_TABLES if dim == 1 else {})
    style = styles[choose(styles)]
    for file, values in zip(files, (saved.f, saved.u), strict=True):
        table, with_index = style(values, saved.axes)
        writers.DIALECTS[dialect](table, file, with_index)
    return saved, files, files[0]


@pytest.mark.slow
@settings(max_examples=100)
@given(data=st.data())
def test_every_file_comes_back_equal_by_both_paths(data, tmp_path_factory):
    saved, files, sources = write(data.draw, tmp_path_factory.mktemp("trip"))
    dataset = as_dataset(*files)
    saved.assert_is(dataset)
    placed = read_sources(
        sources, expected_of(dataset.geometry.sources, 1, dataset), ReadOptions()
    )[0]
    np.testing.assert_allclose(placed.values[:, 0], saved.f, atol=1e-9)
    np.testing.assert_allclose(np.concatenate(placed.axes), np.concatenate(saved.axes), atol=1e-9)


@pytest.mark.slow
@settings(max_examples=100)
@given(data=st.data())
def test_damage_gives_no_other_exception(data, tmp_path_factory):
    _, files, _ = write(data.draw, tmp_path_factory.mktemp("damage"))
    whole = as_dataset(*files)
    parts = (
        sorted(p for p in files[0].rglob("*") if p.is_file()) if files[0].is_dir() else files[:1]
    )
    victim = data.draw(st.sampled_from(parts))
    content = bytearray(victim.read_bytes())
    start = int(data.draw(st.floats(0, 0.999)) * len(content))
    harm = data.draw(st.sampled_from(["cut", "gap", "overwritten"]))
    if harm == "overwritten":
        content[start : start + 8] = data.draw(st.binary(min_size=8, max_size=8))
    else:
        del content[start : None if harm == "cut" else start + 40]
    victim.write_bytes(content)
    with contextlib.suppress(InputError):
        assert as_dataset(*files).train.f.dtype == float
    with contextlib.suppress(InputError):
        read_sources(files[0], expected_of(whole.geometry.sources, 1, whole), ReadOptions())
