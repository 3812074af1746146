"""Future boxes from resampled histories: IA-PTP where it applies, and a Kalman filter elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints, Tensors
from traj_predictor.core.health import Health
from traj_predictor.features.iaptp.tensors import box_tensors
from traj_predictor.features.iaptp.windows import BoxFeatures, BoxWindows
from traj_predictor.runtime.bundle import MAIN_GRAPH, Bundle
from traj_predictor.runtime.model import Model
from traj_predictor.stages.box.kalman import BoxKalman, BoxTraits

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
    return _one_mode(*kalman.forecast(history, lengths), modes, slots)


def _one_mode(path: Floats, spread: Floats, modes: int, slots: int) -> BoxForecast:
    count = len(path)
    return BoxForecast(
        paths=np.repeat(path[:, None].astype(np.float32), 1 + modes, 1),
        spread=np.repeat(spread[:, None].astype(np.float32), modes, 1),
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
        self.kalman = BoxKalman(self.features.history_steps, steady=False)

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
        self,
        history: Floats,
        lengths: Ints,
        targets: Ints,
        windows: BoxWindows | None,
        steady: Bools | bool,
        traits: BoxTraits | None = None,
    ) -> tuple[BoxForecast, Bools]:
        """The forecast for (A, T, 4) histories, and the (A,) rows that the network answered.

        `windows` are those of the `targets`. (A,) `steady` histories have had the camera's motion taken out.
        """
        learned, slots = np.zeros(len(history), bool), self.features.context_size
        filtered = cache(partial(self.kalman.forecast, history, lengths, steady, traits))
        if self._model is None or windows is None:
            return _one_mode(*filtered(), 1, slots), learned
        with np.errstate(all="ignore"):
            network = network_forecast(self._model.run, windows, self.features)
            total = sum(part.reshape(len(targets), -1).sum(1) for part in vars(network).values())
        finite = np.isfinite(total)
        learned[targets[finite]] = True
        if not finite.all():
            self._health.report_not_finite(self._model.bundle.name, int((~finite).sum()))
        if windows.steady.all():
            pull = filtered()[0][targets] - network.paths[:, 0]
            network.paths += ((1 - STEADY_TRUST) * pull).astype(np.float32)[:, None]
        if learned.all():
            return network, learned
        forecast = _one_mode(*filtered(), network.probabilities.shape[1], slots)
        for name, part in vars(network).items():
            getattr(forecast, name)[targets[finite]] = part[finite]
        return forecast, learned
