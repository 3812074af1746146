"""Where TF is published: on /tf, or under a robot's namespace, as Nav2 remaps it."""

from traj_predictor.core.poses import Transform

TF_INPUTS = ("tf_static", "tf")
_MOST_FRAMES = 4096


def tf_topics(name: str, namespace: str) -> list[str]:
    """The topics that may carry the input `name` for a namespace, from its own outwards to the global one."""
    parts = [part for part in namespace.split("/") if part]
    return ["/".join(["", *parts[:depth], name]) for depth in range(len(parts), -1, -1)]


class NearestTf:
    """Robots share frame names, so each frame is taken only from the nearest namespace that places it."""

    def __init__(self) -> None:
        self._ranks: dict[str, int] = {}  # by child frame

    def accepts(self, transform: Transform, rank: int) -> bool:
        """Whether to use a transform from the topic with this index in `tf_topics`."""
        if rank > self._ranks.get(transform.child, rank):
            return False
        if transform.child in self._ranks or len(self._ranks) < _MOST_FRAMES:
            self._ranks[transform.child] = rank
        return True
