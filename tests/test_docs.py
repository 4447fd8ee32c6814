import re
from pathlib import Path

import pytest

import gmgn_plugin
import gmgn_problems
from benchmarks.experiments import paper, publish, records
from gmgn_plugin import report

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
TEXTS = {name: page.read_text("utf-8") for name, page in PAGES.items()}
SNIPPETS = [
    pytest.param(code, id=name)
    for name, text in TEXTS.items()
    if name != "tutorial.md"  # its snippets follow on each other, in test_examples.py
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL)
]


@pytest.mark.slow
@pytest.mark.parametrize("code", SNIPPETS)
def test_the_snippets_run_and_their_assertions_hold(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "assert " in code
    exec(code, {})


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere_and_tables_are_the_stored_results(name):
    for link in re.findall(r"\]\((?!http)([^)#]+)", TEXTS[name]):
        assert (PAGES[name].parent / link).exists()
    assert publish.with_tables(TEXTS[name]) == TEXTS[name]


def test_every_public_name_is_documented():
    for name in (*gmgn_plugin.__all__, *gmgn_problems.__all__, *report.__all__):
        assert f"`{name}`" in TEXTS["api.md"] and f".{name}\n" in TEXTS["reference.md"]


def test_the_experiments_cover_the_papers_tables():
    for problem, model, setting in publish.tables.published():
        assert setting in paper.settings(problem, model)


def test_a_record_is_made_again_once_the_code_has_changed(tmp_path, monkeypatch):
    kept = []
    for value, commit in enumerate(["aaa", "aaa", "bbb", "bbb+", "bbb+"]):
        monkeypatch.setattr(records, "commit", lambda commit=commit: commit)
        records.run_once("trial", "case", lambda value=value: {"value": value}, tmp_path)
        kept.append(records.load("trial", tmp_path)["case"]["value"])
    assert kept == [0, 0, 2, 3, 4]


def test_the_papers_runs_resume_only_from_the_same_code(tmp_path, monkeypatch):
    resumed = []

    def train(problem, overrides, out, resume, force):
        out.mkdir(parents=True, exist_ok=force or resume)
        resumed.append(resume)
        return None, {
            "solution_error": 0,
            "kernel_error": 0,
            "chosen": {"p": 1},
            "train_seconds": 0,
        }

    monkeypatch.setattr(paper, "train", train)
    for commit in ["aaa", "aaa", "bbb", "bbb+", "bbb+"]:
        for module in paper, records:
            monkeypatch.setattr(module, "commit", lambda commit=commit: commit)
        paper.run("poisson1d", "gl", "1", 0, tmp_path)
    assert resumed == [False, True, False, False, False]


def test_the_readmes_figures_outside_its_table_are_stored_too():
    text = " ".join(TEXTS["README.md"].split())
    speeds = {(row[0], row[1]): row[2] for row in publish.speed_tables.trained()}
    coarse, fine = (speeds["`poisson2d`", points] for points in ("65", "129"))
    assert f"{coarse} times faster than its dense matrix on 65² points, and {fine} times" in text
    share = records.load("paper")["poisson1d gmgn 2,7 0"]["p"]
    assert f"{share:.0%} of the kernel's values" in text
    assert "in under a minute" in text
    assert records.load("timed")["poisson1d 1"]["command_seconds"] < 60
