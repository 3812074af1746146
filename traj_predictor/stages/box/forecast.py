"""Future boxes from resampled histories: IA-PTP where it applies, and a Kalman filter elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints, Tensors
from traj_predictor.core.boxes import to_centred, to_corners
from traj_predictor.core.health import Health
from traj_predictor.core.kalman import KalmanFilter
from traj_predictor.features.iaptp.tensors import box_tensors
from traj_predictor.features.iaptp.windows import FUTURE_STEPS, FUTURE_TIMES, STEP, BoxFeatures, BoxWindows
from traj_predictor.runtime.bundle import MAIN_GRAPH, Bundle
from traj_predictor.runtime.model import Model

_MAX_GROWTH = 0.4  # of its height per second; faster, a box would reach the camera within the horizon


class BoxKalman:
    """Constant velocity: in the image, or with a steady camera in the world."""

    def __init__(self, steps: int, steady: bool) -> None:
        """A `steady` camera adds no motion of its own. The noise counts in box heights."""
        noise, acceleration = (0.05, 0.2) if steady else (0.04, 0.6)
        self._steady = steady
        self._centre = KalmanFilter(
            STEP, steps, FUTURE_TIMES, noise=noise, acceleration=acceleration, speed=1.5
        )
        self._size = KalmanFilter(STEP, steps, FUTURE_TIMES, noise=0.04, acceleration=0.03, speed=0.12)

    def path(self, history: Floats, lengths: Ints) -> Floats:
        """(N, F, 4) corners, from (N, T, 4) corners of which the last (N,) are real."""
        boxes = to_centred(history)
        centre, size = self._centre.state(boxes[..., :2], lengths), self._size.state(boxes[..., 2:], lengths)
        present = np.maximum(size[:, 0], boxes[:, -1, 2:] / 2)
        growth = np.clip(size[:, 1, 1:] / present[:, 1:], -_MAX_GROWTH, _MAX_GROWTH)
        start = to_corners(np.concatenate([centre[:, 0], present], 1))
        rate = to_corners(np.concatenate([centre[:, 1], present * growth], 1))
        # A box that grows is coming nearer, and so speeds up in the image.
        times = FUTURE_TIMES / (1 - self._steady * growth * FUTURE_TIMES)
        return start[:, None] + times[..., None] * rate[:, None]

    def spread(self, history: Floats, lengths: Ints) -> Floats:
        """(N, F): the standard deviation of the centre along either axis."""
        return self._centre.spread(lengths) * (history[:, -1, 3:] - history[:, -1, 1:2])


# The network saw few still cameras. With one, its mean with the filter beats either (KITTI, validation).
STEADY_TRUST = 0.5


@dataclass
class BoxForecast:
    """N boxes' futures, as corners in pixels."""

    paths: Floats  # (N, 1 + M, F, 4): the best estimate, then the modes by falling probability
    spread: Floats  # (N, M, F, 2) of the centre
    probabilities: Floats  # (N, M)
    influence: Floats  # (N, K) of each context slot


def features_of(bundle: Bundle) -> BoxFeatures:
    """The inputs that an IA-PTP bundle was trained on."""
    return bundle.features(BoxFeatures(), "iaptp", "boxes")


def kalman_forecast(kalman: BoxKalman, history: Floats, lengths: Ints, modes: int, slots: int) -> BoxForecast:
    """The filter's forecast as one certain mode, padded to that many modes and context slots."""
    count, spread = len(history), kalman.spread(history, lengths)[:, None, :, None]
    return BoxForecast(
        paths=np.repeat(kalman.path(history, lengths)[:, None].astype(np.float32), 1 + modes, 1),
        spread=np.broadcast_to(spread, (count, modes, FUTURE_STEPS, 2)).astype(np.float32),
        probabilities=np.tile(np.eye(1, modes), (count, 1)),
        influence=np.zeros((count, slots), np.float32),
    )


def network_forecast(
    run: Callable[[Tensors], Tensors], windows: BoxWindows, features: BoxFeatures
) -> BoxForecast:
    """IA-PTP's forecast. `run` is the network on any back end."""
    inputs, scale = box_tensors(windows, features)
    outputs = run(inputs)
    rows, order = np.arange(len(scale.unit))[:, None], np.argsort(-outputs["logits"], kind="stable")
    logits = outputs["logits"][rows, order].astype(float)
    odds = np.exp(logits - logits[:, :1])
    return BoxForecast(
        paths=scale.in_pixels(np.concatenate([outputs["best"][:, None], outputs["modes"][rows, order]], 1)),
        spread=outputs["spread"][rows, order] * scale.unit.astype(np.float32)[:, None, None, None],
        probabilities=odds / odds.sum(1, keepdims=True),
        influence=outputs["influence"],
    )


class BoxForecaster:
    """Gives every box a forecast."""

    def __init__(self, model: Model | None, health: Health) -> None:
        self.features = features_of(model.bundle) if model else BoxFeatures()
        self._model, self._health = model, health
        self._kalmans = {steady: BoxKalman(self.features.history_steps, steady) for steady in (False, True)}

    def targets(self, labels: list[str], boxes: Floats, lengths: Ints) -> Ints:
        """The rows that the network is for. If it cannot take them all, the tallest, being the nearest."""
        if self._model is None:
            return np.zeros(0, np.intp)
        bundle = self._model.bundle
        rows = np.flatnonzero(np.array([label in bundle.classes for label in labels], bool) & (lengths > 1))
        most = bundle.graphs[MAIN_GRAPH].limits["agents"]
        if len(rows) > most:
            advice = f"{bundle.name} takes at most {most} agents: the farther ones get the Kalman filter"
            self._health.report("too_many_agents", advice, len(rows) - most)
            rows = rows[np.lexsort((boxes[rows, 0], boxes[rows, 1] - boxes[rows, 3]))[:most]]
        return rows

    def forecast(
        self, history: Floats, lengths: Ints, targets: Ints, windows: BoxWindows | None, steady: bool
    ) -> tuple[BoxForecast, Bools]:
        """The forecast for (A, T, 4) histories, and the (A,) rows that the network predicted.

        `windows` are those of the `targets`. `steady` says that the camera's motion has been taken out.
        """
        kalman = self._kalmans[steady]
        learned, slots = np.zeros(len(history), bool), self.features.context_size
        if self._model is None or windows is None:
            return kalman_forecast(kalman, history, lengths, 1, slots), learned
        with np.errstate(all="ignore"):
            network = network_forecast(self._model.run, windows, self.features)
            total = sum(part.reshape(len(targets), -1).sum(1) for part in vars(network).values())
        finite = np.isfinite(total)
        learned[targets[finite]] = True
        if not finite.all():
            self._health.report_not_finite(self._model.bundle.name, int((~finite).sum()))
        if steady:
            pull = kalman.path(windows.history, windows.lengths) - network.paths[:, 0]
            network = replace(
                network, paths=network.paths + ((1 - STEADY_TRUST) * pull).astype(np.float32)[:, None]
            )
        if learned.all():
            return network, learned
        forecast = kalman_forecast(kalman, history, lengths, network.probabilities.shape[1], slots)
        for name, part in vars(network).items():
            getattr(forecast, name)[targets[finite]] = part[finite]
        return forecast, learned
