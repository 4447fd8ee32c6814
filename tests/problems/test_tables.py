import logging
import re

import numpy as np
import pandas as pd
import pytest

from gmgn_problems import InputError
from gmgn_problems.loading import as_dataset
from tests.problems.writers import Saved, by_columns, runs
from tests.truth import points

LINE, PLANE = Saved.random(), Saved.random(shape=(9, 9))


def text(rows, form="{}", gap=","):
    return "".join(gap.join(form.format(cell) for cell in row) + "\n" for row in rows)


def labelled_rows(values):
    return text([label, *row] for label, row in zip(runs(values), values, strict=True))


def from_two(tmp_path, content, saved=LINE, suffix="csv", **options):
    for name, values in ("f", saved.f), ("u", saved.u):
        (tmp_path / f"{name}.{suffix}").write_text(content(values))
    return as_dataset(tmp_path / f"f.{suffix}", tmp_path / f"u.{suffix}", **options)


@pytest.mark.parametrize(
    "content",
    [
        lambda v: text(v, "{:17.9E}", "").replace("E", "D"),
        lambda v: text(v, "{: .9E}", ""),  # a minus sign fills the gap
        lambda v: "Gain,200\nChannels,23\n" + labelled_rows(v) + text([["Average", *v.mean(0)]]),
        lambda v: "Gain,200" + "," * 21 + "\n" + text(v) + "Exported on Monday" + "," * 22,
        lambda v: text(v[:3]) + "# 1,2,3\n" + text(v[3:]) + "% end\n",
        lambda v: pd.DataFrame(v, index=np.random.default_rng(0).permutation(14) + 5).to_csv(),
        lambda v: pd.DataFrame(v).assign(Total=v.sum(1)).to_csv(index=False),
        lambda v: text([[f'"V{k}"' for k in range(23)]]) + labelled_rows(v),
        lambda v: re.sub(r"-([\d.]+)", r"(\1)", text(v, "{:.9f}")),
    ],
    ids=["Fortran", "packed", "instrument", "padded", "comments", "shuffled", "total", "R", "()"],
)
def test_nothing_but_the_samples_is_read_as_data(content, tmp_path):
    LINE.assert_is(from_two(tmp_path, content), coordinates=False)


def test_coordinates_in_a_commented_header(tmp_path):
    LINE.assert_is(from_two(tmp_path, lambda v: "# " + text(LINE.axes) + text(v)))


def test_a_solvers_export_with_a_column_for_each_case(tmp_path):
    def content(values):
        titles = ["x", "y", *(f"T (K) @ case={k}" for k in range(len(values)))]
        body = np.c_[points(PLANE.axes), values.reshape(len(values), -1).T]
        return "% Model: plate\n% Nodes: 81\n% " + text([titles, *body], gap="   ")

    PLANE.assert_is(from_two(tmp_path, content, PLANE, "txt"))


def test_units_in_titles_reach_the_labels(tmp_path):
    table = LINE.long(["depth (m)"]).rename(columns={"u": "response [K]"})
    table.to_csv(tmp_path / "d.csv", index=False)
    labels = as_dataset(tmp_path / "d.csv").labels
    assert labels["x1"] == {"long_name": "depth", "units": "m", "dimension": "depth"}
    assert labels["u"]["units"] == "K"


def test_a_long_table_with_a_missing_row_a_repeated_one_or_no_sample_column(tmp_path):
    table, file = LINE.long(["x"]), tmp_path / "d.csv"
    table.drop(columns="sample").to_csv(file, index=False)
    LINE.assert_is(as_dataset(file))
    table.assign(u=table["u"].mask(table.index == 25)).to_csv(file, index=False)
    assert np.argwhere(np.isnan(as_dataset(file).train.u)).tolist() == [[1, 0, 2]]
    pd.concat([table, table[:1]]).to_csv(file, index=False)
    with pytest.raises(InputError, match="several rows for one point"):
        as_dataset(file)


def test_f_and_u_side_by_side_or_on_two_sheets(tmp_path):
    f, u = (by_columns(values, LINE.axes) for values in (LINE.f, LINE.u))
    with pd.ExcelWriter(tmp_path / "d.xlsx") as book:
        pd.DataFrame({"About": ["Measured in May"]}).to_excel(book, sheet_name="Notes", index=False)
        f.to_excel(book, sheet_name="Forcing", index=False, startrow=2, startcol=1)
        u.to_excel(book, sheet_name="Response", index=False)
    LINE.assert_is(as_dataset(tmp_path / "d.xlsx"))
    f, u = (t.rename(columns=lambda c, n=n: c.replace("run ", n)) for t, n in ((f, "f"), (u, "u")))
    f.merge(u).to_csv(tmp_path / "d.csv", index=False)
    LINE.assert_is(as_dataset(tmp_path / "d.csv"))


def test_f_and_u_at_different_points_under_one_title(tmp_path):
    by_columns(LINE.f, LINE.axes).to_csv(tmp_path / "f.csv", index=False)
    by_columns(LINE.u, LINE.axes)[::2].to_csv(tmp_path / "u.csv", index=False)
    data = as_dataset(tmp_path, test=0)
    np.testing.assert_array_equal(data.geometry.output_axes[0], LINE.axes[0][::2])
    np.testing.assert_array_equal(data.train.u[:, 0], LINE.u[:, ::2])


def test_what_is_left_out_and_what_is_guessed_is_said(tmp_path, caplog):
    square = Saved.random(samples=23)

    def content(values):
        return "Rig 4\n" + text([*row, "ok"] for row in values.T) + "End of file\n"

    with caplog.at_level(logging.INFO, "gmgn"):
        square.assert_is(from_two(tmp_path, content, square), coordinates=False)
    for said in (
        "1 line(s) above",
        "column 24",
        "footer",
        "Guess: the samples are on the last axis",
    ):
        assert said in caplog.text
    assert "--sample-axis" in caplog.text
