"""Tables as solvers, instruments and spreadsheets write them."""

import numpy as np
import pandas as pd
import pytest

from gmgn_problems import InputError
from gmgn_problems.loading import as_dataset
from tests.problems.test_tables import LINE, PLANE, from_two, text
from tests.problems.writers import Saved, by_columns
from tests.truth import points

XYZ = np.pad(points(PLANE.axes).numpy(), [(0, 0), (0, 1)])
NODES = np.random.default_rng(0).permutation(81) + 101
NUMBERS = range(1, 15)


def body(values, *columns, gap="  "):
    return text(np.column_stack([*columns, values.reshape(len(values), -1).T]), "{:.10g}", gap)


def abaqus(values):
    titles = ["Node Label", "COORD.COOR1", "COORD.COOR2", *(f"NT11 {k}" for k in NUMBERS)]
    head = "*" * 40 + "\nField Output Report, written Mon Jan 5 10:00:00 2026\n\nStep: Step-1\n\n"
    head += text([titles, ["@Loc 1"] * 16], gap="     ") + "-" * 90 + "\n"
    foot = text([["Minimum", *[0] * 16], ["At Node", *[101] * 16], ["Total", *[1] * 16]], gap="  ")
    return head + body(values, NODES, XYZ[:, :2]) + "\n" + foot


def ansys(values):
    titles = ["Node Number", *(f"{axis} Location (m)" for axis in "XYZ")]
    titles += [f"Temperature {k} (°C)" for k in NUMBERS]
    return text([titles], gap="\t") + body(values, NODES, XYZ, gap="\t")


def openfoam_surface(values):
    titles = " ".join(f"p{k}" for k in NUMBERS)
    return f"# p  POINT_DATA 81\n# x y z  {titles}\n" + body(values, XYZ, gap=" ")


def openfoam_probes(values):
    head = "".join(f"# Probe {k} ({x} {y} {z})\n" for k, (x, y, z) in enumerate(XYZ))
    head += "#  Probe " + " ".join(map(str, range(81))) + "\n#  Time\n"
    return head + text(np.c_[0.1 * np.arange(14), values.reshape(14, -1)], gap="  ")


def paraview(values):
    titles = ["Time", *(f"case_{k}" for k in NUMBERS), "vtkOriginalPointIds"]
    titles += [f"Points:{k}" for k in range(3)]
    rows = np.c_[np.zeros(81), values.reshape(14, -1).T, NODES, XYZ]
    return text([titles], '"{}"') + text(rows)


def each_node_thrice(values):
    table = np.tile(np.c_[XYZ[:, :2], values.reshape(14, -1).T], (3, 1))
    titles = ["Element Label", "x", "y", *(f"S{k}" for k in NUMBERS)]
    return text([titles, *np.c_[np.arange(243) // 3, table]])


@pytest.mark.parametrize(
    ("content", "suffix"),
    [
        (abaqus, "rpt"),
        (ansys, "xls"),
        (openfoam_surface, "raw"),
        (openfoam_probes, "dat"),
        (paraview, "csv"),
        (each_node_thrice, "csv"),
    ],
)
def test_a_file_for_each_field(content, suffix, tmp_path):
    PLANE.assert_is(from_two(tmp_path, content, PLANE, suffix))


@pytest.mark.parametrize(
    ("gap", "setting"), [(" ", "k={}"), (",", "k={}, h=0.5"), (" ", "{}: P=2")]
)
@pytest.mark.parametrize(("f", "u"), [("f (1)", "u (1)"), ("ht.Q (W/m^3)", "T (K)")])
def test_comsol_has_both_fields_of_each_case_side_by_side(f, u, gap, setting, tmp_path):
    titles = ["x", "y", *(f"{name} @ {setting.format(k)}" for k in NUMBERS for name in (f, u))]
    head = f"% Model:{gap}a.mph\n% Nodes:{gap}81\n% {titles[0]:{23 if gap == ' ' else 1}}"
    head += gap * (gap != " ") + f"{titles[1]:{25 if gap == ' ' else 1}}" + gap * (gap != " ")
    both = np.stack([PLANE.f, PLANE.u], 1).reshape(28, -1)
    (tmp_path / "d.txt").write_text(
        head + gap.join(titles[2:]) + "\n" + body(both, XYZ[:, :2], gap=gap)
    )
    PLANE.assert_is(as_dataset(tmp_path / "d.txt", f_name=f.split()[0], u_name=u.split()[0]))


@pytest.mark.parametrize("x_columns", ["one", "multi"])
def test_labview(x_columns, tmp_path):
    def content(values):
        x = LINE.axes[0]
        titles, columns = ["X_Value"], [x]
        for k, sample in enumerate(values):
            has_own_x = x_columns == "multi" and k > 0
            titles += ["X_Value"] * has_own_x + [f"Voltage_{k}"]
            columns += [x] * has_own_x + [sample]
        count = len(titles) - 1
        rows = [["LabVIEW Measurement", ""], ["Writer_Version", 2], ["***End_of_Header***", ""]]
        rows += [["Channels", 14], ["Samples", *[23] * count], ["Date", *["2026/01/05"] * count]]
        rows += [["Delta_X", *[0.09] * count], ["***End_of_Header***"], [*titles, "Comment"]]
        numbers = np.transpose(columns).tolist()
        return text([*rows, [*numbers[0], "warm"], *numbers[1:]], gap="\t").replace(".", ",")

    LINE.assert_is(from_two(tmp_path, content, suffix="lvm"))


def test_frames_that_were_appended_to_one_report(tmp_path):
    def content(values):
        frames = (body(sample[None], XYZ[:, :2]) for sample in values)
        return "".join(f"Frame {k}\nx  y  value\n{frame}\n" for k, frame in enumerate(frames))

    PLANE.assert_is(from_two(tmp_path, content, PLANE, "rpt"))


@pytest.mark.parametrize("title", ["{}_{k}:{i}", "{}{a} {k}", "{}_{a}_{k}", "Case {k} {A}"])
def test_a_vectors_components_are_channels_and_not_more_samples(title, tmp_path):
    other = Saved.random(1)
    for name, parts in ("f", (LINE.f, other.f)), ("u", (LINE.u, other.u)):
        columns = {
            title.format(name, k=k, i=i, a="xy"[i], A="XY"[i]): parts[i][k]
            for k in range(14)
            for i in range(2)
        }
        pd.DataFrame({"x": LINE.axes[0]} | columns).to_csv(tmp_path / f"{name}.csv", index=False)
    data = as_dataset(tmp_path / "f.csv", tmp_path / "u.csv", test=0)
    np.testing.assert_allclose(data.train.u, np.stack([LINE.u, other.u], 1))


def test_uncertainties_are_not_read_as_u(tmp_path, said):
    long = LINE.long(["x"]).rename(columns={"u": "T"}).assign(T_err=0.1)
    long.to_csv(tmp_path / "d.csv", index=False)
    LINE.assert_is(as_dataset(tmp_path / "d.csv", u_name="T"))
    long.rename(columns={"T": "reading"}).drop(columns="f").to_csv(tmp_path / "u.csv", index=False)
    long[["sample", "x", "f"]].to_csv(tmp_path / "f.csv", index=False)
    LINE.assert_is(as_dataset(tmp_path))
    wide = by_columns(LINE.u, LINE.axes)
    wide.join(wide.filter(like="run").add_suffix(" std")).to_csv(tmp_path / "u.csv", index=False)
    LINE.assert_is(as_dataset(tmp_path))
    assert "'T_err'" in said.text and "'run 0 std'" in said.text


def test_a_long_tables_parameter(tmp_path):
    LINE.long(["x"]).assign(mu=lambda t: 1 + t["sample"] ** 2).to_csv(
        tmp_path / "d.csv", index=False
    )
    data = as_dataset(tmp_path / "d.csv", test=0)
    np.testing.assert_array_equal(data.train_conditions.mu[:, 0], 1 + np.arange(14) ** 2)


@pytest.mark.parametrize(
    ("group", "decimal", "gap"), [(",", ".", ";"), (".", ",", ";"), (",", ".", ",")]
)
@pytest.mark.parametrize("places", [0, 2])
def test_thousands_separators_are_refused_until_the_flag_names_the_mark(
    places, group, decimal, gap, tmp_path
):
    large = Saved(*((3000 * v).round(places) for v in (LINE.f, LINE.u)), LINE.axes)

    def content(values):
        marks = str.maketrans(",.", group + decimal)
        cells = [[f"{value:,.{places}f}".translate(marks) for value in row] for row in values]
        return text(cells, '"{}"', gap)

    with pytest.raises(InputError, match="--decimal"):
        from_two(tmp_path, content, large)
    large.assert_is(from_two(tmp_path, content, large, decimal=decimal), coordinates=False)


@pytest.mark.parametrize("mark", ".,")
def test_three_decimals_are_not_taken_for_thousands(mark, tmp_path, said):
    warm = Saved(*((293 + v).round(3) for v in (LINE.f, LINE.u)), LINE.axes)

    def content(values):
        return pd.DataFrame(values).to_csv(sep=";", decimal=mark, float_format="%.3f")

    warm.assert_is(from_two(tmp_path, content, warm), coordinates=False)
    assert ("--decimal settles" in said.text) == (mark == ",")


def test_an_untitled_column_of_run_numbers_is_not_taken_for_readings(tmp_path):
    with pytest.raises(InputError, match="may label the rows"):
        from_two(tmp_path, lambda v: text(np.c_[(np.arange(14) * 5) % 17 + 3, v]))


@pytest.mark.parametrize("titles", [[f"Run {k}" for k in range(14)], list("abcdefghijklmn")])
def test_a_sheet_for_each_experiment(titles, tmp_path):
    with pd.ExcelWriter(tmp_path / "d.xlsx") as book:
        for title, f, u in zip(titles, LINE.f, LINE.u, strict=True):
            pd.DataFrame({"x": LINE.axes[0], "f": f, "u": u}).to_excel(
                book, sheet_name=title, index=False
            )
    LINE.assert_is(as_dataset(tmp_path / "d.xlsx"))


def test_a_sheet_for_each_split(tmp_path):
    table = LINE.long(["x"])
    with pd.ExcelWriter(tmp_path / "d.xlsx") as book:
        table[table["sample"] >= 9].to_excel(book, sheet_name="Test", index=False)
        table[table["sample"] < 9].to_excel(book, sheet_name="Training", index=False)
    LINE.assert_is(data := as_dataset(tmp_path / "d.xlsx"))
    assert len(data.test.f) == 5


@pytest.mark.parametrize("options", [{}, {"f_name": "Data", "u_name": "Data"}])
def test_a_sheet_of_notes_before_the_data(options, tmp_path, said):
    notes = pd.DataFrame([["Rate", 1000, 2000], ["Gain", 2.5, 3.5], ["Length", 1, 1]])
    for name, values in ("f", LINE.f), ("u", LINE.u):
        with pd.ExcelWriter(tmp_path / f"{name}.xlsx") as book:
            notes.to_excel(book, sheet_name="Notes", header=False, index=False)
            pd.DataFrame(values, columns=LINE.axes[0]).to_excel(
                book, sheet_name="Data", index=False
            )
    LINE.assert_is(as_dataset(tmp_path / "f.xlsx", tmp_path / "u.xlsx", **options))
    assert "Not used: 'Notes'" in said.text


@pytest.mark.parametrize(("cell", "value"), [("XFD100000", "."), ("XFD3", 1), ("A100000", 7)])
def test_a_stray_cell_is_named_and_left_out(cell, value, tmp_path, said):
    with pd.ExcelWriter(tmp_path / "d.xlsx") as book:
        for name, values in ("f", LINE.f), ("u", LINE.u):
            pd.DataFrame(values).to_excel(book, sheet_name=name, header=False, index=False)
        book.sheets["u"][cell] = value
    LINE.assert_is(as_dataset(tmp_path / "d.xlsx"), coordinates=False)
    assert f"cell {cell}" in said.text


CHANGES = {
    "semicolons": lambda content: content.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda content: content.replace(",", "\t").encode("utf-16"),
    "bars": lambda content: content.replace(",", "|").encode("utf-8-sig"),
    "capitals": lambda content: content.upper().encode(),
    "Windows": lambda content: content.replace("\n", "\r\n").encode("cp1252"),
    "empty rows": lambda content: content.replace("\n", "\n,,\n\n").encode(),
    "a title": lambda content: f"Prüfstand 3, 20 °C\n\n{content}".encode("latin-1"),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("layout", ["long", "wide"])
def test_a_table_that_was_saved_otherwise_gives_the_same(layout, change, tmp_path):
    for name, values in ("f", PLANE.f), ("u", PLANE.u):
        table = by_columns(values, PLANE.axes)
        if layout == "long":
            table = PLANE.long(["x", "y"])[["sample", "x", "y", name]]
        (tmp_path / f"{name}.csv").write_bytes(CHANGES[change](table.to_csv(index=False)))
    PLANE.assert_is(as_dataset(tmp_path))


def test_positions_with_their_unit_in_each_cell(tmp_path):
    places = pd.Index([f"{x} mm" for x in LINE.axes[0]], name="x")
    LINE.assert_is(from_two(tmp_path, lambda v: pd.DataFrame(v.T, places).add_prefix("c").to_csv()))


@pytest.mark.parametrize("turn", [lambda table: table, pd.DataFrame.transpose])
def test_a_position_that_is_missing_loses_neither_a_point_nor_the_grid(turn, tmp_path):
    x = pd.Index([np.nan, *LINE.axes[0][1:]], name="x")
    names = pd.Index([f"run {k}" for k in range(14)], name="run")
    with pytest.raises(InputError, match="position"):
        from_two(tmp_path, lambda v: turn(pd.DataFrame(v, names, x)).to_csv())


def test_titles_that_are_only_letters_are_all_points(tmp_path):
    wide = Saved.random(shape=(130,))
    titles = [a + b for a in "ABCDE" for b in "ABCDEFGHIJKLMNOPQRSTUVWXYZ"]
    data = from_two(tmp_path, lambda v: text([titles, *v]), wide)
    wide.assert_is(data, coordinates=False)


def test_rows_that_are_labelled_by_their_load_are_samples(tmp_path):
    loads = [f"{5 * k + 5} kg" for k in range(14)]
    data = from_two(tmp_path, lambda v: pd.DataFrame(v, loads).add_prefix("p").to_csv())
    LINE.assert_is(data, coordinates=False)
