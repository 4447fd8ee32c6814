"""What a reader of the built manual sees, which the Markdown alone does not show."""

import html
import inspect
import re
import subprocess
import sys
from ast import literal_eval
from pathlib import Path
from pkgutil import resolve_name

import pytest

ROOT = Path(__file__).parents[1]
PARAMETER_ENTRY = re.compile(r'<li class="doc-section-item field-body">(.*?)</li>', re.DOTALL)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", folder]
    subprocess.run(command, cwd=ROOT, check=True)
    return {page.stem: page.read_text("utf-8") for page in folder.glob("*.html")}


def visible(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


def test_the_gallery_shows_every_script_whole(site):
    scripts = list(ROOT.glob("examples/**/*.py"))
    assert scripts
    for script in scripts:
        assert " ".join(script.read_text("utf-8").split()) in visible(site["gallery"]), script


def test_the_reference_describes_each_parameter_with_its_true_default(site):
    """mkdocstrings takes the first of a set of choices, or of a group of names, for the default."""
    _, *parts = re.split(r'<h[34] id="(gmgn_[\w.]+)"', site["reference"])
    checked = set()
    for path, markup in zip(parts[::2], parts[1::2], strict=True):
        for entry in PARAMETER_ENTRY.findall(markup):
            heading, _, description = visible(entry).partition(" –")
            assert description, (path, heading)
            if shown := re.fullmatch(r"(\w+) .*default: (.*) \)", heading):
                parameter = inspect.signature(resolve_name(path)).parameters[shown[1]]
                assert literal_eval(shown[2]) == parameter.default, (path, heading)
                checked.add((path, shown[1]))
    assert {("gmgn_plugin.MLMI", "order"), ("gmgn_plugin.AugNN", "depth")} <= checked
