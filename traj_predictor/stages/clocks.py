"""Telling one wild stamp from a clock that has really moved on."""

from traj_predictor.core.health import Health

_FAR_AHEAD = 60_000_000_000  # ns more than the time that has passed


class FutureStamps:
    """A stamp far ahead would end every history, and make all that follow look like a new start.

    So it takes two in a row to be believed.
    """

    def __init__(self, health: Health) -> None:
        self._health = health
        self._latest: dict[str, tuple[int, int]] = {}  # by stream: the highest stamp so far, and its arrival
        self._doubted: set[str] = set()

    def rejects(self, stream: str, stamp: int, received: int) -> bool:
        """Whether to drop a message that arrived at `received` ns. Without either time, none is."""
        if not stamp or not received:
            return False
        highest, arrival = self._latest.get(stream, (stamp, received))
        ahead = stamp - highest - max(received - arrival, 0)
        if ahead > _FAR_AHEAD and stream not in self._doubted:
            self._doubted.add(stream)
            advice = f"dropped a message of the {stream} that is stamped {ahead * 1e-9:.0f} s in the future"
            self._health.report("future_stamp", f"{advice}: check its publisher's clock")
            return True
        self._doubted.discard(stream)
        if stamp >= highest:
            self._latest[stream] = stamp, received
        return False
