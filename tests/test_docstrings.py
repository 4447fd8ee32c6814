"""Each name of the API reference has an example, which runs on its own and prints what it says."""

import doctest
import inspect
import re
from pathlib import Path
from pkgutil import resolve_name

import pytest
import torch

REFERENCE = (Path(__file__).parents[1] / "docs/reference.md").read_text("utf-8")


def documented():
    """By its qualified name, so that a method which two classes inherit comes once."""
    entries = re.findall(r"::: (\S+)(?:\s+options:\s+members: \[(.*)\])?", REFERENCE)
    for path, members in entries:
        owner = resolve_name(path)
        for item in (owner, *(getattr(owner, name) for name in re.findall(r"\w+", members))):
            if not isinstance(item, property):
                yield item.__qualname__, item


PUBLIC = dict(documented())


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)
    text = inspect.cleandoc(PUBLIC[name].__doc__)
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted and not failed
