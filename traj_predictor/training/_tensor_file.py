"""A safetensors file with versioned facts in its header, as checkpoints and adapters are."""

import json
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
from torch import Tensor

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import whole_output


def write_tensors(path: Path, tensors: dict[str, Tensor], key: str, facts: dict[str, Any]) -> None:
    """Replace the file in one step. The facts go under `key`, as JSON."""
    with whole_output(path) as draft:
        draft.write_bytes(safetensors.torch.save(tensors, {key: json.dumps(facts)}))


def read_facts(path: Path, key: str, newest_version: int) -> Any:
    """The facts under `key`. Refuses a later format; the caller words the errors of a damaged file."""
    with safetensors.safe_open(path, "pt") as file:
        facts = json.loads(file.metadata()[key])
    if facts["format_version"] > newest_version:
        raise InputError(f"{path} is from a later release: upgrade traj_predictor")
    return facts
