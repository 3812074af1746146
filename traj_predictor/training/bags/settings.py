"""Which of the user's bags a run learns from, and how they are read."""

from dataclasses import dataclass, replace
from pathlib import Path

from traj_predictor.core.errors import InputError
from traj_predictor.core.schema import setting
from traj_predictor.datasets.credits import Credit
from traj_predictor.pipeline.settings import Settings, load_settings

_MOST_NAMED = 3  # in the licence line, which every node logs


@dataclass(frozen=True)
class Bags:
    """With any `training` bags, a run reads no public data set."""

    training: tuple[str, ...] = setting((), "Bags to learn from, instead of the public data sets")
    validation: tuple[str, ...] = setting(
        (), "Bags to validate on; without any, part of the training bags is held out"
    )
    held_out: float = setting(
        0.2, "Share of the windows, from the end, to hold out without validation bags", low=0.05, high=0.5
    )
    topics: tuple[str, ...] = setting((), "INPUT=/NAME, as `replay --topic` takes them")
    settings: tuple[str, ...] = setting((), "KEY=VALUE, as `replay --set` takes them")
    licence: str = setting("their owner's terms", "The licence of the bags' data, for the model card")

    def replay_settings(self) -> Settings:
        """The settings that the bags are read with."""
        return load_settings(None, _pairs("settings", self.settings))

    def replay_topics(self) -> dict[str, str]:
        """The topics that were chosen, by input."""
        return _pairs("topics", self.topics)

    def without_folders(self) -> "Bags":
        """The settings to store in a bundle: file names, without their folders."""
        settings = [
            f"{key}={Path(value).name if key == 'map.file' else value}"
            for key, value in _pairs("settings", self.settings).items()
        ]
        return replace(
            self,
            training=tuple(map(bag_name, self.training)),
            validation=tuple(map(bag_name, self.validation)),
            settings=tuple(settings),
        )

    def credit(self) -> Credit:
        """The training bags as one data set."""
        names = [bag_name(path) for path in self.training]
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        name = f"bag{'s' * (len(names) > 1)} {' + '.join(names[:_MOST_NAMED])}{more}"
        return Credit(name, self.licence, "whoever recorded them")


def bag_name(path: str) -> str:
    """The last part of a bag's path."""
    return Path(path).parent.name if Path(path).name == "metadata.yaml" else Path(path).name


def _pairs(key: str, items: tuple[str, ...]) -> dict[str, str]:
    if wrong := [item for item in items if "=" not in item]:
        raise InputError(f"bags.{key} takes items like KEY=VALUE, not '{wrong[0]}'")
    return {name.strip(): value.strip() for name, _, value in (item.partition("=") for item in items)}
