"""Reading a training config."""

import pkgutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_yaml
from traj_predictor.core.schema import flatten, updated
from traj_predictor.pipeline.families import FAMILIES
from traj_predictor.training.task import Task

_SHIPPED = Path(__file__).parent / "configs"


def shipped_configs() -> list[str]:
    """The names of the configs that come with the package."""
    return sorted(path.stem for path in _SHIPPED.glob("*.yaml"))


def load_task(name_or_path: str | Path, overrides: Mapping[str, Any] | None = None) -> Task[Any]:
    """The task of a shipped config or a YAML file, with some settings replaced."""
    shipped = str(name_or_path) in shipped_configs()
    path = _SHIPPED / f"{name_or_path}.yaml" if shipped else Path(name_or_path)
    if not path.is_file():
        raise InputError(
            f"no config '{name_or_path}': give a YAML file or one of {', '.join(shipped_configs())}"
        )
    return task_from({**flatten(read_yaml(path)), **flatten(overrides or {})})


def task_from(values: Mapping[str, Any]) -> Task[Any]:
    """The task that a config's values describe."""
    family = str(values.get("model", ""))
    if family not in FAMILIES:
        raise InputError(f"the config's `model` must be one of {', '.join(FAMILIES)}, not '{family}'")
    kind: type[Task[Any]] = pkgutil.resolve_name(f"{__package__}.{FAMILIES[family].task}")
    return kind(updated(kind.defaults, {**values, "name": values.get("name") or family}))
