"""A program written against a release keeps working. Each JSON file here is a release's surface."""

import json
from pathlib import Path

import pytest

from tests.release import surface

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def accepts_every_old_call(old, new):
    """A parameter that was required may gain a default, and one that was open may be spelt out."""
    old = [p for p in old if p[1] != "VAR_KEYWORD"]
    required = {name for name, _, default in old if default is None}
    new = [[name, kind, None if name in required else default] for name, kind, default in new]
    old_positional, new_positional = ([p for p in ps if p[1] in POSITIONAL] for ps in (old, new))
    added = [p for p in new if p not in old]
    return (
        all(p in new for p in old)
        and new_positional[: len(old_positional)] == old_positional
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


def test_the_comparison_notices_a_break():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert accepts_every_old_call([a], [a, b]) and accepts_every_old_call([a], [[*a[:2], "1"]])
    for old, new in ([a, b], [a]), ([a], [b, a]), ([b], [b, a]), ([b], [[*b[:2], "2"]]):
        assert not accepts_every_old_call(old, new)


def test_names_keep_their_parameters_and_defaults(released):
    names = surface.names()
    for name, old in released["names"].items():
        assert name in names
        assert old is None or accepts_every_old_call(old, names[name]), name


def test_commands_keep_their_flags_and_require_no_new_one(released):
    commands = surface.commands()
    for name, old in released["commands"].items():
        for flag, rule in commands[name].items():
            before = old.pop(flag, {"nargs": rule["nargs"], "required": False, "choices": []})
            assert rule["nargs"] == before["nargs"] and rule["required"] <= before["required"]
            assert set(before["choices"]) <= set(rule["choices"])
        assert not old


@pytest.mark.slow
def test_runs_keep_their_config_keys_metrics_and_files():
    contents = surface.run_contents()  # it trains, so all releases share one call
    for release in RELEASES:
        for choices, parts in json.loads(release.read_text())["run_contents"].items():
            for part, old in parts.items():
                assert set(old) <= set(contents[choices][part]), (release.stem, choices)


def test_entry_points_stay(released):
    assert released["entry_points"].items() <= surface.entry_points().items()
