"""Turning clean labels from one camera into what other cameras and real trackers deliver."""

from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.core.history import resample
from traj_predictor.core.schema import setting
from traj_predictor.datasets.tables.iaptp import OBSERVED_STEPS, BoxTable
from traj_predictor.features.iaptp.windows import FUTURE_STEPS, FUTURE_TIMES, STEP, BoxFeatures, BoxWindows


def _share(default: float, help: str) -> float:
    return setting(default, f"Share of windows {help}", low=0, high=1)


@dataclass(frozen=True)
class BoxAugmentation:
    """How often each change is made."""

    mirror: float = _share(0.5, "mirrored left to right")
    pace: float = _share(0.7, "played faster or slower")
    reframe: float = _share(0.5, "zoomed, shifted and cut by another image's edges")
    pan: float = _share(0.2, "seen by a camera that also turns")
    jitter: float = _share(0.25, "with a tracker's noise on every box")
    drop: float = _share(0.25, "at a lower rate or with dropped frames")
    shorten: float = _share(0.15, "with a history that has only just begun")


def augmented_windows(
    table: BoxTable, rows: Ints, shares: BoxAugmentation, rng: np.random.Generator
) -> tuple[BoxWindows, Floats]:
    """Like `BoxTable.windows`, with random changes to each window."""
    count, features = len(rows), table.features

    def chosen(share: float) -> np.ndarray:
        return rng.random(count) < share

    pace = np.minimum(
        np.exp(rng.normal(0, 0.2, count) * chosen(shares.pace)), table.after[rows] / FUTURE_STEPS
    )
    observed = np.where(chosen(0.5), OBSERVED_STEPS, features.history_steps)
    observed = np.where(chosen(shares.shorten), rng.integers(2, observed + 1), observed)
    windows, future = table.windows(rows, observed, pace)

    panned = chosen(shares.pan)
    windows = replace(windows, steady=table.stands_still(rows) & ~panned & chosen(0.7))
    windows, future = _pan(windows, future, features, panned, rng)
    return refilmed(windows, future, features, shares, rng)


def refilmed(
    windows: BoxWindows,
    future: Floats,
    features: BoxFeatures,
    shares: BoxAugmentation,
    rng: np.random.Generator,
) -> tuple[BoxWindows, Floats]:
    """The changes that need no more of a track than its window: reframe, mirror, jitter and drop."""

    def chosen(share: float) -> np.ndarray:
        return rng.random(len(future)) < share

    windows, future = _reframe(windows, future, chosen(shares.reframe), rng)
    windows, future = _mirror(windows, future, chosen(shares.mirror))
    windows = _jitter(windows, features, chosen(shares.jitter), rng)
    return _drop_frames(windows, features, chosen(shares.drop), rng), future


def _ages(windows: BoxWindows, features: BoxFeatures) -> tuple[Ints, Ints]:
    """The age in steps of each (N, T) history box and each (N, K, G + 1) context box."""
    own = np.minimum(np.arange(features.history_steps)[::-1], windows.lengths[:, None] - 1)
    return own, np.minimum(features.graph_ages, windows.context_lengths[..., None] - 1)


def _pan(
    windows: BoxWindows, future: Floats, features: BoxFeatures, chosen: np.ndarray, rng: np.random.Generator
) -> tuple[BoxWindows, Floats]:
    """Only the other boxes distinguish a turning camera from a walking person, so this trains the graph."""
    rate, change = rng.laplace(0, 0.03, (2, len(chosen), 1)) * windows.picture[:, :1] * chosen[:, None]

    def shifted(boxes: Floats, times: Floats) -> Floats:
        flat = np.broadcast_to(times, boxes.shape[:-1]).reshape(len(boxes), -1)
        shift = (rate * flat + change * flat**2 / 4).reshape(*boxes.shape[:-1], 1)
        return boxes + shift.astype(np.float32) * np.array([1, 0, 1, 0], np.float32)

    own, others = _ages(windows, features)
    history, context = shifted(windows.history, -STEP * own), shifted(windows.context, -STEP * others)
    return replace(windows, history=history, context=context), shifted(future, FUTURE_TIMES)


def _reframe(
    windows: BoxWindows, future: Floats, chosen: np.ndarray, rng: np.random.Generator
) -> tuple[BoxWindows, Floats]:
    count, old = len(chosen), windows.picture
    zoom = np.exp(rng.normal(0, 0.2, (count, 1)))
    aspect = np.where(rng.random(count) < 0.4, rng.uniform(0.28, 0.8, count), old[:, 1] / old[:, 0])
    image_size = np.stack([old[:, 0], old[:, 0] * aspect], 1)
    offset = image_size / 2 - zoom * old / 2 + rng.normal(-0.02, 0.05, (count, 2)) * image_size * [0, 1]
    zoom, offset, limit = zoom, np.tile(offset, 2), np.tile(image_size, 2)
    # A window whose target would leave the new image keeps its old one.
    ends = np.stack([windows.history[:, 0], windows.history[:, -1], future[:, -1]], 1) * zoom[:, None]
    cut = np.clip(ends + offset[:, None], 0, limit[:, None])
    visible = (cut[..., 2:] - cut[..., :2]) / np.maximum(ends[..., 2:] - ends[..., :2], 1)
    chosen = chosen & (visible.min((1, 2)) > 0.4)

    def reframed(boxes: Floats) -> Floats:
        flat = boxes.reshape(count, -1, 4).copy()
        moved = flat[chosen] * zoom[chosen, None] + offset[chosen, None]
        flat[chosen] = np.clip(moved, 0, limit[chosen, None])
        return flat.reshape(boxes.shape)

    context = reframed(windows.context)
    in_view = (context[:, :, -1, 2:] > context[:, :, -1, :2]).all(-1)
    return replace(
        windows,
        history=reframed(windows.history),
        picture=np.where(chosen[:, None], image_size, old).astype(np.float32),
        context=context,
        context_lengths=windows.context_lengths * in_view,
    ), reframed(future)


def _mirror(windows: BoxWindows, future: Floats, chosen: np.ndarray) -> tuple[BoxWindows, Floats]:
    def mirrored(boxes: Floats) -> Floats:
        flat = boxes.reshape(len(boxes), -1, 4).copy()
        flat[chosen, :, ::2] = windows.picture[chosen, :1, None] - flat[chosen, :, 2::-2]
        return flat.reshape(boxes.shape)

    ego = None if windows.ego is None else windows.ego * np.where(chosen[:, None, None], [1, -1], 1)
    history, context = mirrored(windows.history), mirrored(windows.context)
    return replace(windows, history=history, context=context, ego=ego), mirrored(future)


def _jitter(
    windows: BoxWindows, features: BoxFeatures, chosen: np.ndarray, rng: np.random.Generator
) -> BoxWindows:
    """Noise of 0.3 to 4 % of the box's height: white like a detector's, or slow like a filter's."""
    history, context = windows.history.copy(), windows.context.copy()
    count, steps = int(chosen.sum()), features.history_steps
    level = np.exp(rng.uniform(np.log(0.003), np.log(0.04), (count, 1, 1)))
    memory = rng.uniform(0, 0.9, (count, 1)) * (rng.random((count, 1)) < 0.5)
    noise = rng.standard_normal((count, steps, 4))
    for step in range(1, steps):
        noise[:, step] = memory * noise[:, step - 1] + np.sqrt(1 - memory**2) * noise[:, step]
    own = steps - 1 - _ages(windows, features)[0][chosen]
    noise = np.take_along_axis(noise, own[..., None], 1)
    history[chosen] += level * noise * (history[chosen, :, 3:] - history[chosen, :, 1:2])
    others = context[chosen]
    noise = rng.standard_normal(others.shape)
    context[chosen] += level[..., None] * noise * (others[..., 3:] - others[..., 1:2])
    return replace(windows, history=history, context=context)


def _drop_frames(
    windows: BoxWindows, features: BoxFeatures, chosen: np.ndarray, rng: np.random.Generator
) -> BoxWindows:
    """Keep every second, third or sixth frame, lose some more, and resample as the stage does."""
    count, steps = int(chosen.sum()), np.arange(features.history_steps)
    every = rng.choice([1, 2, 3, 6], (count, 1), p=[0.2, 0.25, 0.45, 0.1])
    kept = (steps[::-1] % every == 0) & (rng.random((count, len(steps))) > rng.uniform(0, 0.3, (count, 1)))
    first = len(steps) - windows.lengths[chosen, None]
    kept |= (steps == first) | (steps == steps[-1])
    source = np.maximum(np.maximum.accumulate(steps * kept, axis=1), first)
    samples = np.take_along_axis(windows.history[chosen], source[..., None], 1)
    history = windows.history.copy()
    history[chosen] = resample(features.history_times[source], samples, features.history_times)[0]
    return replace(windows, history=history)
