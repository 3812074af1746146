"""Pairing boxes with the nearest image through message_filters, for drivers whose stamps differ."""

from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from rclpy.time import Time

from traj_predictor.core.camera import Image
from traj_predictor.core.errors import InputError
from traj_predictor.core.health import Health
from traj_predictor.core.tracks import BoxTracks
from traj_predictor.core.transforms import TIME_JUMP

_QUEUE_SIZE = 15
_PROOF = 10  # pairs in a row after a loss, before boxes wait for their image again


class ApproximateSync:
    """Delivers the paired image under the boxes' stamp, and then the boxes.

    Boxes without a partner are delivered too: at once while images are being lost, else with the next.
    """

    def __init__(self, slop: float, deliver: Callable[[BoxTracks | Image], None], health: Health) -> None:
        try:
            import message_filters
        except ImportError as error:
            raise InputError(
                f"sync:=approximate needs message_filters ({error}): install it, or use sync:=stamp"
            ) from error
        self._library, self._slop, self._deliver = message_filters, slop, deliver
        self._waiting: BoxTracks | None = None
        self._newest: dict[type, int] = {}
        self._health = health
        self._unpaired: BoxTracks | None = None  # the last boxes, until they find their image
        self._pairs_owed = 1
        self._restart()

    def add(self, value: BoxTracks | Image) -> None:
        """Take the next boxes or image."""
        kind = type(value)
        if value.stamp < self._newest.get(kind, 0) - TIME_JUMP:
            self._restart()  # the synchroniser would keep its newer stamps, and stall
        self._newest[kind] = value.stamp
        if isinstance(value, BoxTracks):
            if self._unpaired is not None:
                self._note_loss(self._unpaired)
            self.release()
            self._waiting = self._unpaired = value
        stamp = Time(nanoseconds=max(value.stamp, 0)).to_msg()
        self._filters[kind].signalMessage(SimpleNamespace(header=SimpleNamespace(stamp=stamp), value=value))
        if self._pairs_owed:
            self.release()

    def release(self) -> None:
        """Stop waiting for an image."""
        tracks, self._waiting = self._waiting, None
        if tracks is not None:
            self._deliver(tracks)

    def _note_loss(self, tracks: BoxTracks) -> None:
        self._pairs_owed = _PROOF
        newest = self._newest.get(Image)
        cause = (
            "no image has arrived"
            if newest is None
            else f"the newest is {(newest - tracks.stamp) * 1e-9:+.2f} s off"
        )
        advice = f"boxes found no image within sync_slop ({cause}): check the camera's stamps and rate"
        self._health.report("unpaired_boxes", advice)

    def _restart(self) -> None:
        self._newest.clear()
        self._filters = {BoxTracks: self._library.SimpleFilter(), Image: self._library.SimpleFilter()}
        synchroniser = self._library.ApproximateTimeSynchronizer(
            list(self._filters.values()), _QUEUE_SIZE, self._slop
        )
        synchroniser.registerCallback(self._pair)

    def _pair(self, tracks: Any, image: Any) -> None:
        self._pairs_owed = max(self._pairs_owed - 1, 0)
        if tracks.value is self._unpaired:
            self._unpaired = None
        if self._waiting is not None and tracks.value is self._waiting:
            self._deliver(replace(image.value, stamp=self._waiting.stamp))
            self.release()
