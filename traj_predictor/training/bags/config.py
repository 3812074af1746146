"""The task that `train` is asked for: a config's or a bundle's, on public data or on bags."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from traj_predictor.core.errors import InputError
from traj_predictor.core.schema import entries, flatten
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import MODEL_SETTINGS
from traj_predictor.runtime.bundle import open_bundle, shipped_names
from traj_predictor.runtime.settings import RuntimeSettings
from traj_predictor.training.config import load_task, shipped_configs, task_from
from traj_predictor.training.task import Task

_TUNED = "-tuned"


def names_bundle(source: str) -> bool:
    """Whether `train`'s CONFIG is a bundle, and not a config."""
    return source not in shipped_configs() and (source in shipped_names() or Path(source).is_dir())


def task_for(source: str, overrides: Mapping[str, Any]) -> Task[Any]:
    """A config's task; or a bundle's own, started from its weights with its family's gentler settings."""
    if not names_bundle(source):
        if source not in shipped_configs() and not Path(source).is_file():
            raise InputError(
                f"no config or bundle '{source}': give a YAML file or one of {', '.join(shipped_configs())}; "
                f"or to fine-tune, a bundle's folder or one of {', '.join(shipped_names())}"
            )
        return load_task(source, overrides)
    bundle = open_bundle(source)
    own = {key: value for key, value in flatten(bundle.config).items() if not key.startswith("bags.")}
    start = {
        "name": bundle.name.removesuffix(_TUNED) + _TUNED,
        "start_from": source if source in shipped_names() else str(bundle.folder.resolve()),
        "start_licence": bundle.data_licence,
    }
    return task_from({**own, **task_from(own).fine_tuning, **start, **overrides})


def is_replay_setting(key: str) -> bool:
    """Whether a key of `--set` is one of `replay`. No group of settings has the same name in training."""
    return key.partition(".")[0] in vars(Settings())


def reading_settings(settings: Settings) -> Sequence[str]:
    """`bags.settings`: those that differ from the defaults, and that bear on the tracks."""
    changed, defaults = [], {entry.key: entry.value for entry in entries(Settings())}
    for entry in entries(settings):
        irrelevant = entry.key in MODEL_SETTINGS.values() or entry.key in vars(RuntimeSettings())
        if entry.value != defaults.get(entry.key) and not irrelevant:
            value = Path(entry.value).expanduser().resolve() if entry.key == "map.file" else entry.value
            changed.append(f"{entry.key}={','.join(map(str, value)) if isinstance(value, tuple) else value}")
    return changed
