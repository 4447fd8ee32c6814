"""What each command does. Each imports only what it needs, and torch once its input is checked."""

import argparse
import dataclasses
import json
import os
from typing import Any

from gmgn_plugin.launch import speaks_for_all
from gmgn_problems.atomic import require_no_input
from gmgn_problems.dataset import Dataset
from gmgn_problems.errors import InputError, log
from gmgn_problems.loading import as_dataset
from gmgn_problems.progress import phase
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.units import require_same
from gmgn_problems.store import check_destination, from_tree, save_dataset, to_tree


def _read_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {f.name: getattr(arguments, f.name, None) for f in dataclasses.fields(ReadOptions)}


def _dataset(arguments: argparse.Namespace) -> Dataset:
    if len(arguments.data) not in (1, 2):
        raise InputError(
            f"Expected one or two files or names, but got {arguments.data}. Settings are key=value."
        )
    data = as_dataset(*arguments.data, **_read_options(arguments))
    log.info(data.describe())
    return data


def _print_errors(metrics: dict[str, Any]) -> None:
    for key in ("kernel_uncertainty", "solution_error", "kernel_error", "least_squares_error"):
        if metrics.get(key) is not None:
            print(f"{key}: {metrics[key]:.3e}")


def run_problems(arguments: argparse.Namespace) -> None:
    from gmgn_problems.catalog import PROBLEMS

    for name, problem in PROBLEMS.items():
        print(f"{name:18}{problem.describe_points():14}{problem.equation}")


def run_generate(arguments: argparse.Namespace) -> None:
    from gmgn_problems.generation import generate

    check_destination(arguments.out, arguments.force)
    names = ("grid", "train", "test", "seed", "noise", "length_scale")
    tree = generate(arguments.problem, **{name: getattr(arguments, name) for name in names})
    save_dataset(tree, arguments.out, force=arguments.force)
    print(f"{from_tree(tree).describe()}\nWrote {arguments.out}")


def run_import(arguments: argparse.Namespace) -> None:
    require_no_input(arguments.out, arguments.data)
    check_destination(arguments.out, arguments.force)
    save_dataset(to_tree(_dataset(arguments)), arguments.out, force=arguments.force)
    print(f"Wrote {arguments.out}")


def run_train(arguments: argparse.Namespace) -> None:
    from gmgn_plugin.config.compose import make_config

    overrides = [word for word in arguments.data if "=" in word and not os.path.exists(word)]
    arguments.data = [word for word in arguments.data if word not in overrides]
    if not (arguments.resume or arguments.config):
        make_config(overrides)  # finds a misspelt setting without waiting for torch
    tree = to_tree(_dataset(arguments))
    with phase("importing PhysicsNeMo"):
        from gmgn_plugin.api import train
        from gmgn_plugin.runs.folder import require_inputs_kept
        from gmgn_plugin.uncertainty.verdict import verdict

    if arguments.force:
        require_inputs_kept(arguments.out, arguments.data)
    names = ("out", "config", "resume", "force", "start")
    options = {name: getattr(arguments, name) for name in names}
    _, history = train(tree, overrides=overrides, **options)
    if speaks_for_all():
        print(verdict(history))
        _print_errors(history)
        print(f"Trained in {history['train_seconds']:.0f} s. See {arguments.out / 'report.html'}")


def run_evaluate(arguments: argparse.Namespace) -> None:
    data = _dataset(arguments)
    if not len(data.test.f):
        raise InputError("The data have no test samples. Import them again with --test N.")
    with phase("evaluating"):
        from gmgn_plugin.devices import ON_THE_CPU, chosen_device, watching_memory
        from gmgn_plugin.runs.model_file import load_model
        from gmgn_plugin.runs.prediction import training_examples
        from gmgn_plugin.runs.with_memory import evaluate_with_memory
        from gmgn_plugin.uncertainty.metrics import evaluate

        if training := training_examples(arguments.model):
            data = data.with_axes_in_order(training.axis_names)
            require_same(data.labels, training.labels)
        with watching_memory(ON_THE_CPU):
            judge = evaluate_with_memory if data.memory else evaluate
            metrics = judge(load_model(arguments.model).to(chosen_device()), data)
    if arguments.json:
        print(json.dumps(metrics))
    else:
        _print_errors(metrics)


def run_predict(arguments: argparse.Namespace) -> None:
    options = ReadOptions(**_read_options(arguments))
    with phase("predicting"):
        from gmgn_plugin.runs.prediction import predict_file

        shape = predict_file(
            arguments.model, arguments.forcings, arguments.out, options, arguments.force
        )
    print(f"Wrote u, shaped {shape}, to {arguments.out}")


def run_report(arguments: argparse.Namespace) -> None:
    with phase("drawing the report"):
        from gmgn_plugin.report.page import write_report

        write_report(arguments.runs, arguments.out, force=arguments.force)
    print(f"Wrote {arguments.out}")
