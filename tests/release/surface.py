"""The public surface as plain data, read through public means only, so that it runs on any commit.

python -m tests.release.surface > tests/release/VERSION.json
"""

import argparse
import contextlib
import importlib
import inspect
import json
import re
import tempfile
from importlib.metadata import distribution
from pathlib import Path
from unittest.mock import patch

import yaml

from gmgn_plugin import train
from gmgn_plugin.cli import main
from gmgn_problems import generate

PACKAGES = ("gmgn_plugin", "gmgn_problems", "gmgn_plugin.report")
SYSTEM_METHODS = ("forward", "kernel", "kernel_std", "kernel_to_xarray", "freeze", "save")


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def names():
    """The parameters of each public function and method; None for a property."""
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            item, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = None if inspect.isclass(item) else parameters(item)
            owners = [c for c in getattr(item, "__mro__", ()) if c.__module__.startswith("gmgn")]
            for member in {member for owner in owners for member in vars(owner)}:
                if member in ("__init__", "__call__") or not member.startswith("_"):
                    value = getattr(item, member)
                    found[f"{path}.{member}"] = (
                        parameters(value) if inspect.isfunction(value) else None
                    )
    return found | system_methods()


def documented(found):
    """Without the members that no user's page names, so that a release does not promise them."""
    docs = Path(__file__).parents[2] / "docs"
    pages = (page for page in docs.glob("*.md") if page.stem != "architecture")
    text = "".join(page.read_text("utf-8") for page in pages)
    listed = re.findall(r"\w+", "".join(re.findall(r"members: (.*)", text)))
    members = {"__init__", "__call__", "forward", *listed, *re.findall(r"\.(\w+)", text)}
    return {
        path: value
        for path, value in found.items()
        if path.rpartition(".")[0] in PACKAGES or path.rpartition(".")[2] in members
    }


def system_methods():
    """Of what `train` returns for boundary data, waves and families, which no `__all__` names."""
    try:
        system = importlib.import_module("gmgn_plugin.models.system.model").GreenSystem
    except ModuleNotFoundError:  # release 0.1.0
        return {}
    return {f"GreenSystem.{name}": parameters(getattr(system, name)) for name in SYSTEM_METHODS}


def commands():
    """Each command's flags and positional arguments."""
    parsers = []

    def capture(parser, *_):
        parsers.append(parser)
        raise SystemExit

    with (
        patch.object(argparse.ArgumentParser, "parse_known_args", capture),
        contextlib.suppress(SystemExit),
    ):
        main([])
    (choices,) = (action.choices for action in parsers[0]._actions if action.choices)
    return {
        name: {
            action.option_strings[-1] if action.option_strings else action.dest: {
                "nargs": action.nargs,
                "required": action.required,
                "choices": list(action.choices or ()),
            }
            for action in parser._actions
        }
        for name, parser in choices.items()
    }


def flattened(config, prefix=""):
    for key, value in config.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}"


def run_contents():
    """For each model and recipe: the config's keys, the metrics' keys and the run's files."""
    tree, found = generate("poisson1d", grid=17, train=6, test=2), {}
    for model in ("gmgn", "gl", "gl_aug"):
        for recipe in ("default", "paper"):
            with tempfile.TemporaryDirectory() as folder:
                choices, run = [f"model={model}", f"recipe={recipe}"], Path(folder, "run")
                small = ["training.steps=1", "model.network.compiled=false"]
                _, history = train(tree, overrides=choices + small, out=run, progress=False)
                found[" ".join(choices)] = {
                    "config": sorted(flattened(yaml.safe_load((run / "config.yaml").read_text()))),
                    "history": sorted(flattened(history)),
                    "files": sorted(path.name for path in run.iterdir()),
                }
    return found


def entry_points():
    return {f"{e.group} {e.name}": e.value for e in distribution("greenmgnet").entry_points}


if __name__ == "__main__":
    parts = {part.__name__: part() for part in (names, commands, run_contents, entry_points)}
    parts["names"] = documented(parts["names"])
    lines = (
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(items[key])}" for key in sorted(items))
        + "\n}"
        for part, items in parts.items()
    )
    print("{\n" + ",\n".join(lines) + "\n}")
