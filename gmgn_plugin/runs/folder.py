"""A run on disk.

While it trains, the folder holds config.yaml and checkpoint.pt. metrics.json is written last and
marks it as finished. With `force`, the new run grows in RUN.new; once it is whole, it
takes the old run's place in one step. Any other files in either folder are the user's, and stay.
"""

import io
import json
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import torch
import yaml
from filelock import FileLock, Timeout

from gmgn_plugin.compat.upgrades import read_config, upgraded_checkpoint
from gmgn_plugin.config.file import Config, leaves, read_yaml
from gmgn_plugin.runs.model_file import MODEL_FILE, load_tensors
from gmgn_problems.atomic import require_no_input, staged
from gmgn_problems.dataset import Dataset
from gmgn_problems.errors import InputError
from gmgn_problems.formats import RUN
from gmgn_problems.store import check_destination

CONFIG = "config.yaml"
CHECKPOINT = "checkpoint.pt"
METRICS = "metrics.json"
HISTORY = "history.json"
EXAMPLES = "examples.zarr"
REPORT = "report.html"
EVENTS = "events.tensorboard"
# All that a run writes. A folder is a run from when it has the first, and finished with the last.
OWN_FILES = (CONFIG, CHECKPOINT, EVENTS, MODEL_FILE, EXAMPLES, HISTORY, REPORT, METRICS)


def write_json(path: Path, content: dict[str, Any]) -> None:
    with staged(path) as draft:
        draft.write_text(json.dumps({"format_version": RUN.version} | content, indent=1) + "\n")


def read_json(path: Path) -> Any:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is missing or damaged. Give a finished run.") from error
    RUN.readable(content.pop("format_version", None) if isinstance(content, dict) else None, path)
    return content


def require_inputs_kept(out: str | Path, given: Sequence[Any]) -> None:
    """Before the run in `out` is replaced. Of what was `given`, the paths count."""
    inputs = [item for item in given if isinstance(item, str | Path)]
    for folder in Path(out), Path(f"{Path(out).resolve()}.new"):
        for name in OWN_FILES:
            require_no_input(folder / name, inputs)


class RunFolder:
    def __init__(self, path: Path, resume: bool, force: bool) -> None:
        if resume and force:
            raise InputError("--resume continues a run and --force replaces it. Give only one.")
        self.final = path.resolve()
        self.resume = resume
        self.force = force
        self.draft = self.final.with_name(self.final.name + ".new")
        self.path = self.final

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The operating system holds the lock, so even `kill -9` releases it."""
        file = self.final.with_name(f".{self.final.name}.lock")
        try:
            lock = FileLock(file).acquire(blocking=False)
        except Timeout as error:
            raise InputError(
                f"Another run is writing to {self.final}. Wait for it, or choose another --out."
            ) from error
        with lock:
            try:
                yield
            finally:
                with suppress(OSError):  # Windows keeps a held file; filelock removes it there
                    file.unlink(missing_ok=True)

    def locate(self) -> Config | None:
        """Settle where to write, changing nothing. When resuming, return the saved config."""
        if self.resume:
            self.path = self.draft if _is_run(self.draft) else self.final
            if not _is_run(self.path) or not ((self.path / CHECKPOINT).exists() or self.finished):
                raise InputError(
                    f"{self.path} has no checkpoint to resume. Start without --resume."
                )
            return read_config(self.path / CONFIG)
        if _occupied(self.final):
            if not self.force:
                raise InputError(
                    f"{self.final} already exists. Pass --resume to continue it or --force to "
                    "replace it, or choose another --out."
                )
            self.path = self.draft
            for folder in (self.final, self.draft):
                if _occupied(folder) and not _is_run(folder):
                    raise InputError(
                        f"{folder} is not a run, so --force leaves it. Choose another --out."
                    )
                _require_own_files(folder)
        return None

    @property
    def finished(self) -> bool:
        return (self.path / METRICS).exists()

    def start(self, config: Config, data: Dataset, state: dict[str, Any]) -> None:
        """With `state` as its first checkpoint."""
        self.locate()  # again, now that the folder is locked
        header = {
            "format_version": RUN.version,
            "data": data.origin,
            "sha256": data.fingerprint(),
        }
        self.identity = {"config": config, "data": header["sha256"]}
        text = yaml.safe_dump({"run": header} | config, sort_keys=False)
        if _occupied(self.path):  # by an earlier attempt to replace the run
            _remove(self.path, OWN_FILES[:0:-1])
            with staged(self.path / CONFIG) as draft:
                draft.write_text(text)
            self.save_checkpoint(state)
            return
        with staged(self.path) as draft:
            draft.mkdir()
            (draft / CONFIG).write_text(text)
            (draft / CHECKPOINT).write_bytes(self._serialised(state))

    def resumed_state(self, config: Config, data: str) -> dict[str, Any] | None:
        """The checkpoint, or None for a finished run, provided that nothing has changed."""
        self.identity = {"config": config, "data": data}
        if self.finished:
            saved = read_config(self.path / CONFIG)
            _check_unchanged(saved, dict(leaves(saved)).get("run.sha256"), config, data)
            return None
        state = self._load_checkpoint()
        _check_unchanged(state.pop("config", {}), state.pop("data", None), config, data)
        return state

    def _serialised(self, state: dict[str, Any]) -> bytes:
        """In memory, because torch hides the cause when it cannot write a file."""
        content = io.BytesIO()
        torch.save(state | self.identity | {"format_version": RUN.version}, content)
        return content.getvalue()

    def save_checkpoint(self, state: dict[str, Any]) -> None:
        with self.writing(), staged(self.path / CHECKPOINT) as draft:
            draft.write_bytes(self._serialised(state))

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.path}: {error.strerror or error}. The last checkpoint is "
                "kept. Free some space or allow writing, then continue with --resume."
            ) from error

    def _load_checkpoint(self) -> dict[str, Any]:
        file = self.path / CHECKPOINT
        try:
            return upgraded_checkpoint(load_tensors(file.read_bytes()), file)
        except InputError:
            raise
        except Exception as error:  # damage can surface as nearly any exception
            raise InputError(
                f"The checkpoint {file} is damaged, or holds more than plain tensors. Restore "
                "it, or start again with --force."
            ) from error

    def publish(self) -> None:
        """A kill at any point leaves the old run or the new one whole; --resume ends the job."""
        _remove(self.path, [CHECKPOINT])
        for scratch in self.path.glob(".checkpoint.pt.*"):  # left by a kill during a write
            shutil.rmtree(scratch)
        if self.path == self.final:
            return
        here = Path.cwd()
        with staged(self.final) as new:
            self._link_users_files(new)
            for file in (self.draft / name for name in OWN_FILES):
                if file.exists():
                    (shutil.copytree if file.is_dir() else shutil.copyfile)(file, new / file.name)
        os.chdir(here)  # which may have been in the old folder
        _remove(self.draft, OWN_FILES)
        with suppress(OSError):  # it may hold files of the user's
            self.draft.rmdir()
        self.path = self.final

    def _link_users_files(self, new: Path) -> None:
        """They are never copied, nor is any without a name for a moment."""

        def own(folder: str, names: list[str]) -> Sequence[str]:
            return OWN_FILES if Path(folder) == self.final else ()

        self.final.mkdir(exist_ok=True)
        try:
            shutil.copytree(self.final, new, symlinks=True, ignore=own, copy_function=os.link)
        except shutil.Error as error:
            raise InputError(
                f"The new run is whole in {self.draft}, but your own files in {self.final} cannot "
                "be linked into it. Move them away, then continue with --resume."
            ) from error


def _require_own_files(folder: Path) -> None:
    """A user's file may have the name of one that a run writes."""
    check_destination(folder / EXAMPLES, force=True)
    marks = {
        METRICS: b'"format_version"',
        HISTORY: b'"format_version"',
        REPORT: b"<title>Green's function: ",
    }
    if (folder / METRICS).exists():  # before that, a checkpoint is ours even if it is damaged
        marks[CHECKPOINT] = b"format_version"
    foreign = [
        file
        for name, mark in marks.items()
        if (file := folder / name).exists() and (file.is_dir() or mark not in file.read_bytes())
    ]
    foreign += [f for f in (folder / EVENTS).glob("*") if not f.name.startswith("events.out.")]
    for file in foreign:
        raise InputError(f"{file} is not the run's own, so --force leaves it. Move it away.")


def _remove(folder: Path, names: Sequence[str]) -> None:
    for name in names:
        if (folder / name).is_dir():
            shutil.rmtree(folder / name)
        else:
            (folder / name).unlink(missing_ok=True)


def _is_run(path: Path) -> bool:
    """Whether its config.yaml has the marker that `RunFolder.start` has always written."""
    try:
        marker = read_yaml(path / CONFIG).get("run")
    except InputError:
        return False
    if not isinstance(marker, dict) or marker.keys() != {"format_version", "data", "sha256"}:
        return False
    is_a_hash = re.fullmatch("[0-9a-f]{64}", str(marker["sha256"])) is not None
    return is_a_hash and isinstance(marker["format_version"], int)


def _occupied(path: Path) -> bool:
    return path.exists() and (not path.is_dir() or any(path.iterdir()))


def _check_unchanged(saved: Config, saved_data: object, config: Config, data: str) -> None:
    if saved_data != data:
        raise InputError(
            "The dataset is not the one that this run started with. Give that one, or start "
            "again with --force."
        )
    old = dict(leaves(saved))
    changes = [f"{k} was {old.get(k)}, now {v}" for k, v in leaves(config) if old.get(k) != v]
    if changes:
        raise InputError(
            f"The config has changed since this run started: {'; '.join(changes)}. Resume with "
            "the same settings, or start again with --force."
        )
