import re
from pathlib import Path

import pytest
import yaml

from gmgn_plugin.config.compose import GROUPS, make_config
from gmgn_plugin.config.file import leaves, read_yaml
from gmgn_plugin.config.settings import RULES, typed
from gmgn_problems import InputError

PAGE = (Path(__file__).parents[2] / "docs/commands.md").read_text("utf-8")
# By key: its cells under the default recipe and under the paper's.
TABLE = {
    key: cells
    for key, *cells in re.findall(r"^\| `([\w.]+)` \|(.*?)\|(.*?)\|.*\|$", PAGE, re.MULTILINE)
}


def defaults(recipe):
    configs = (make_config([f"recipe={recipe}", f"model={model}"]) for model in GROUPS["model"])
    return {key: value for config in configs for key, value in leaves(config) if key in RULES}


def test_every_rule_has_a_default_and_a_row():
    assert defaults("default").keys() | defaults("paper").keys() == RULES.keys()
    assert TABLE.keys() == RULES.keys() | {"model"}


@pytest.mark.parametrize(("column", "recipe"), [(0, "default"), (1, "paper")])
def test_the_table_in_the_docs_gives_the_defaults(column, recipe):
    values = defaults(recipe)
    for key in RULES:
        cell = TABLE[key][column].strip()
        if key not in values:
            assert not cell, key
        elif values[key] is None:
            assert cell.startswith("auto"), key
        else:
            assert yaml.safe_load(cell.strip("`")) == values[key], key


def test_settings_arrive_as_typed_fields():
    settings = typed(make_config(["model=gl", "training.learning_rate=1e-3", "model.p=1"]))
    assert settings.training.learning_rate == 0.001 and isinstance(settings.model.p, float)
    assert settings.model.augmented is False and settings.model.levels is None


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("training.steps=0", "at least 1"),
        ("model.levels=true", "whole number"),
        ("seed=null", "whole number"),
        ("model.order=3", "value of model.order"),
        ("training.mixing=3", "true or false"),
        ("model.network.features=waves", "a list"),
        ("training.learning_rate=-1", "0 or more"),
        ("training.protocol=paper", "Unknown config key"),
        ("training.batch_size=3", "does not apply"),
    ],
)
def test_each_kind_of_rule_refuses_a_wrong_value(override, message):
    with pytest.raises(InputError, match=message):
        make_config([override])


def test_a_config_as_it_gets_pasted(tmp_path):
    text = (
        "```yaml\nmodel: GL\nseed:\u00a0'3'\ntraining:\n\tmixing: 'False'\n\toptimizer: Adam\n```"
    )
    (tmp_path / "c.yaml").write_text(text, "utf-8")
    settings = ["model=gl", "seed=3", "training.mixing=false", "training.optimizer=adam"]
    assert make_config([], read_yaml(tmp_path / "c.yaml")) == make_config(settings)
