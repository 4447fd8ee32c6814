"""The `gmgn` command. It parses, calls and prints; heavy imports wait until they are needed."""

import argparse
import dataclasses
import json
import logging
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from gmgn_plugin.config.compose import make_config
from gmgn_problems.atomic import require_absent
from gmgn_problems.catalog import DEFAULTS, PROBLEMS
from gmgn_problems.dataset import Dataset
from gmgn_problems.errors import Diverged, InputError, log
from gmgn_problems.generation import generate
from gmgn_problems.loading import as_dataset
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.store import check_destination, from_tree, save_dataset, to_tree

DATA_HELP = "a problem's name, a store, a data file, or two files: f's and u's"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See `{self.prog} --help`.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="gmgn", description="Learn the Green's function of a linear system.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(
        run: Any, out: str = "", reads: Sequence[str] | None = ()
    ) -> argparse.ArgumentParser:
        """`reads` are the options of the readers that the command takes; None is all."""
        name, text = run.__name__.strip("_"), run.__doc__
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(run=run)
        if out:
            sub.add_argument("--out", required=True, type=Path, metavar=out)
            sub.add_argument("--force", action="store_true", help=f"replace an existing {out}")
        group = sub.add_argument_group("options that settle a file's layout")
        for field in dataclasses.fields(ReadOptions):
            if reads is None or field.name in reads:
                group.add_argument(f"--{field.name.replace('_', '-')}", **field.metadata)
        return sub

    command(_problems)
    sub = command(_generate, "STORE")
    sub.add_argument("problem")
    sub.add_argument("--grid", type=int, help="points per axis")
    sub.add_argument("--train", type=int, help="training samples")
    sub.add_argument("--test", type=int, help="test samples")
    sub.add_argument("--seed", type=int, default=0)
    sub.add_argument("--noise", type=float, default=0.0, help="on the training u, over its RMS")
    sub.add_argument("--length-scale", type=float, help="of the forcings, over the domain's side")
    command(_import, "STORE", None).add_argument("data", nargs="+", help="one file, or f's and u's")
    sub = command(_train, "RUN", None)
    sub.add_argument("data", nargs="+", help=f"{DATA_HELP}; then settings, as key=value")
    sub.add_argument("--resume", action="store_true", help="continue the run in RUN")
    sub.add_argument("--config", type=Path, help="a YAML file, such as a run's config.yaml")
    sub = command(_evaluate, reads=None)
    sub.add_argument("model", metavar="RUN", type=Path)
    sub.add_argument("data", nargs="+", help=DATA_HELP)
    sub.add_argument("--json", action="store_true")
    sub = command(_predict, "FILE", ("f_name", "y_name", "sample_axis", "channel_axis"))
    sub.add_argument("model", metavar="RUN", type=Path)
    sub.add_argument("forcings", type=Path, help="a file of f, on the model's grid or another")
    command(_report, "FILE").add_argument("runs", metavar="RUN", nargs="+", type=Path)
    return parser


def _read_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {f.name: getattr(arguments, f.name, None) for f in dataclasses.fields(ReadOptions)}


def _dataset(arguments: argparse.Namespace) -> Dataset:
    if len(arguments.data) not in (1, 2):
        raise InputError(f"Expected {DATA_HELP}, but got {arguments.data}. Settings are key=value.")
    data = as_dataset(*arguments.data, **_read_options(arguments))
    log.info(data.describe())
    return data


def _print_errors(metrics: dict[str, Any]) -> None:
    for key in ("solution_error", "kernel_error", "least_squares_error"):
        if metrics.get(key) is not None:
            print(f"{key}: {metrics[key]:.3e}")


def _problems(arguments: argparse.Namespace) -> None:
    """List the benchmark problems."""
    for name, problem in PROBLEMS.items():
        grid = " x ".join([str(DEFAULTS[problem.dim][0])] * problem.dim)
        print(f"{name:15}{grid:14}{problem.equation}")


def _generate(arguments: argparse.Namespace) -> None:
    """Write a benchmark problem's dataset."""
    check_destination(arguments.out, arguments.force)
    names = ("grid", "train", "test", "seed", "noise", "length_scale")
    tree = generate(arguments.problem, **{name: getattr(arguments, name) for name in names})
    save_dataset(tree, arguments.out, force=arguments.force)
    print(f"{from_tree(tree).describe()}\nWrote {arguments.out}")


def _import(arguments: argparse.Namespace) -> None:
    """Convert your data to a store."""
    check_destination(arguments.out, arguments.force)
    save_dataset(to_tree(_dataset(arguments)), arguments.out, force=arguments.force)
    print(f"Wrote {arguments.out}")


def _train(arguments: argparse.Namespace) -> None:
    """Learn a Green's function."""
    overrides = [word for word in arguments.data if "=" in word and not os.path.exists(word)]
    arguments.data = [word for word in arguments.data if word not in overrides]
    if not (arguments.resume or arguments.config):
        make_config(overrides)  # finds a misspelt setting without waiting for torch
    tree = to_tree(_dataset(arguments))
    from gmgn_plugin.api import train

    options = {name: getattr(arguments, name) for name in ("out", "config", "resume", "force")}
    _, history = train(tree, overrides=overrides, **options)
    if _is_first_rank():
        _print_errors(history)
        print(f"Trained in {history['train_seconds']:.0f} s. See {arguments.out / 'report.html'}")


def _evaluate(arguments: argparse.Namespace) -> None:
    """Measure a run's errors on a dataset's test split."""
    data = _dataset(arguments)
    if not len(data.test.f):
        raise InputError("The data have no test samples. Import them again with --test N.")
    from gmgn_plugin.evaluation.metrics import evaluate
    from gmgn_plugin.runs.model_file import load_model

    metrics = evaluate(load_model(arguments.model), data)
    if arguments.json:
        print(json.dumps(metrics))
    else:
        _print_errors(metrics)


def _predict(arguments: argparse.Namespace) -> None:
    """Apply a run's operator to new sources, and write u as .npy, .npz or .csv."""
    require_absent(arguments.out, arguments.force)
    from gmgn_plugin.runs.prediction import predict_file

    options = ReadOptions(**_read_options(arguments))
    shape = predict_file(arguments.model, arguments.forcings, arguments.out, options)
    print(f"Wrote u, shaped {shape}, to {arguments.out}")


def _report(arguments: argparse.Namespace) -> None:
    """Write one HTML page on a run, or on several side by side."""
    from gmgn_plugin.report.page import write_report

    write_report(arguments.runs, arguments.out, force=arguments.force)
    print(f"Wrote {arguments.out}")


def _is_first_rank() -> bool:
    return os.environ.get("RANK", "0") == "0"


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments, rest = parser.parse_known_args(argv)
    # argparse cannot take positionals on both sides of the flags by itself.
    if rest and (not hasattr(arguments, "data") or any(word.startswith("-") for word in rest)):
        parser.error(f"unrecognised arguments: {' '.join(rest)}")
    if periodic := getattr(arguments, "periodic", None):  # it takes any settings after it too
        rest += [word for word in periodic if "=" in word]
        arguments.periodic = [word for word in periodic if "=" not in word]
    if rest:
        arguments.data += rest
    handler = logging.StreamHandler()
    log.addHandler(handler)
    log.setLevel(logging.INFO if _is_first_rank() else logging.ERROR)
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        arguments.run(arguments)
    except (InputError, OSError, Diverged) as error:
        remedy = ". Check the path, its permissions and the free space."
        log.warning("gmgn: %s%s", error, remedy if isinstance(error, OSError) else "")
        return 1 if isinstance(error, Diverged) else 2
    except KeyboardInterrupt:
        log.warning("Stopped. Continue with --resume." if arguments.run is _train else "Stopped.")
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)
        log.removeHandler(handler)
        if "WORLD_SIZE" in os.environ and "torch" in sys.modules:
            from gmgn_plugin.ranks import leave_group

            leave_group()
    return 0
