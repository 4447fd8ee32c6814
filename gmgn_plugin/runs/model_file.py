"""Opening model and checkpoint files that may come from a stranger.

`physicsnemo.Module.from_checkpoint` imports whichever module a file names. Here a file can only
choose between our own classes, and its tensors are read without running any pickled code.
"""

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import torch

from gmgn_plugin.devices import from_the_host
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.green_learning import GreenLearning
from gmgn_plugin.models.green_mgnet import GreenMGNet
from gmgn_plugin.models.system.model import GreenSystem
from gmgn_problems.errors import InputError, require_memory
from gmgn_problems.formats import MODEL

MODEL_FILE = "model.mdlus"
_CLASSES = {kind.__name__: kind for kind in (GreenMGNet, GreenLearning, GreenSystem)}


def _checked_archive(content: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(content))
    require_memory(sum(m.file_size for m in archive.infolist()), "This file", "It is damaged.")
    if archive.testzip() is not None:  # torch does not verify the checksums itself
        raise zipfile.BadZipFile("wrong checksum")
    return archive


def load_tensors(content: bytes) -> Any:
    _checked_archive(content)
    return torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)


@from_the_host
def load_model(path: str | Path) -> GreenModel:
    """Load a run folder's model, or a ``.mdlus`` file, on the CPU. Safe on others' files.

    Examples
    --------
    >>> from gmgn_plugin import load_model, train
    >>> _ = train("poisson1d", out="run")
    >>> round(load_model("run").kernel([[0.5]], [[0.5]]).item(), 4)
    0.25
    """
    path = Path(path)
    file = path / MODEL_FILE if path.is_dir() else path
    if not file.is_file():
        raise InputError(f"There is no {file}. Give a finished run, or finish it with --resume.")
    try:
        archive = _checked_archive(file.read_bytes())
        description = json.loads(archive.read("args.json"))
        version = json.loads(archive.read("metadata.json"))["mdlus_file_version"]
        name = description["__name__"]
        if name not in _CLASSES or not description["__module__"].startswith("gmgn_plugin"):
            raise InputError(f"{file} holds another project's model. Give one from gmgn train.")
        version = MODEL.readable(version, file)
        model = _CLASSES[name].from_arguments(version, description["__args__"])
        model.load_state_dict(load_tensors(archive.read("model.pt")))
    except InputError:
        raise
    except Exception as error:  # damage can surface as nearly any exception
        raise InputError(
            f"{file} is damaged, or holds more than a model's tensors "
            f"({type(error).__name__}). Copy it again, or train again."
        ) from error
    return model.eval()
