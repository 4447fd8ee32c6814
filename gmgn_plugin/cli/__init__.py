"""The `gmgn` command. It imports nothing heavy until the arguments have been parsed."""

import argparse
import atexit
import dataclasses
import gc
import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from gmgn_plugin.cli.stopping import stopping_on_sigterm
from gmgn_plugin.launch import launch, speaks_for_all
from gmgn_problems.errors import Diverged, InputError, log
from gmgn_problems.readers.options import ReadOptions

OBJECTS_A_COLLECTION = 100_000

COMMANDS = {
    "problems": "List the benchmark problems.",
    "generate": "Write a benchmark problem's dataset.",
    "import": "Convert your data to a store.",
    "train": "Learn a Green's function.",
    "evaluate": "Measure a run's errors on a dataset's test split.",
    "predict": "Apply a run's operator to new sources; write .npy, .npz, .csv, .nc or .zarr.",
    "report": "Write one HTML page on a run, or on several side by side.",
}
DATA_HELP = "a problem's name, a store, a data file, or two files: f's and u's"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See `{self.prog} --help`.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="gmgn", description="Learn the Green's function of a linear system.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(
        name: str, out: str = "", reads: Sequence[str] | None = ()
    ) -> argparse.ArgumentParser:
        """`reads` are the options of the readers that the command takes; None is all."""
        text = COMMANDS[name]
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(command=name)
        if out:
            sub.add_argument("--out", required=True, type=Path, metavar=out)
            sub.add_argument("--force", action="store_true", help=f"replace an existing {out}")
        group = sub.add_argument_group("options that settle a file's layout")
        for field in dataclasses.fields(ReadOptions):
            if reads is None or field.name in reads:
                group.add_argument(f"--{field.name.replace('_', '-')}", **field.metadata)
        return sub

    command("problems")
    sub = command("generate", "STORE")
    sub.add_argument("problem")
    sub.add_argument("--grid", type=int, help="points per axis")
    sub.add_argument("--train", type=int, help="training samples")
    sub.add_argument("--test", type=int, help="test samples")
    sub.add_argument("--seed", type=int, default=0)
    sub.add_argument("--noise", type=float, default=0.0, help="on the training u, over its RMS")
    sub.add_argument("--length-scale", type=float, help="of the forcings, over the domain's side")
    command("import", "STORE", None).add_argument(
        "data", nargs="+", help="one file, or f's and u's"
    )
    sub = command("train", "RUN", None)
    sub.add_argument("data", nargs="+", help=f"{DATA_HELP}; then settings, as key=value")
    sub.add_argument("--resume", action="store_true", help="continue the run in RUN")
    sub.add_argument("--start", type=Path, metavar="RUN", help="continue from this run's model")
    sub.add_argument("--config", type=Path, help="a YAML file, such as a run's config.yaml")
    sub = command("evaluate", reads=None)
    sub.add_argument("model", metavar="RUN", type=Path)
    sub.add_argument("data", nargs="+", help=DATA_HELP)
    sub.add_argument("--json", action="store_true")
    reads = (
        "f_name",
        "y_name",
        "sample_axis",
        "channel_axis",
        "loads",
        "decimal",
        "g_from_u",
        "time",
    )
    sub = command("predict", "FILE", reads)
    sub.add_argument("model", metavar="RUN", type=Path)
    sub.add_argument("forcings", type=Path, help="a file of f, on the model's grid or another")
    command("report", "FILE").add_argument("runs", metavar="RUN", nargs="+", type=Path)
    return parser


def _spare_the_collector() -> None:
    """Imports make a million objects that live to the end. Going through them takes seconds."""
    gc.set_threshold(OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:  # the process is ours
        _spare_the_collector()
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
    log.setLevel(logging.INFO if speaks_for_all() else logging.ERROR)
    try:
        with stopping_on_sigterm():
            from gmgn_plugin.cli import commands

            getattr(commands, f"run_{arguments.command}")(arguments)
    except (InputError, OSError, Diverged) as error:
        remedy = ". Check the path, its permissions and the free space."
        log.warning("gmgn: %s%s", error, remedy if isinstance(error, OSError) else "")
        return 1 if isinstance(error, Diverged) else 2
    except MemoryError:
        log.warning("gmgn: There is too little memory. Use fewer samples or a coarser grid.")
        return 2
    except KeyboardInterrupt:
        log.warning(
            "Stopped. Continue with --resume." if arguments.command == "train" else "Stopped."
        )
        return 130
    finally:
        log.removeHandler(handler)
        if launch() and "torch" in sys.modules:
            from gmgn_plugin.ranks import leave_group

            leave_group()
    return 0
