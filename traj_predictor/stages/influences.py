"""Which other tracks mattered most to each prediction."""

import numpy as np

from traj_predictor.core.arrays import Floats, Ints

INFLUENCES = 3


def strongest(influence: Floats, others: Ints, ids: list[str]) -> tuple[list[list[str]], Floats]:
    """The ids and weights of the strongest of each track's (N, K) edges, which lead to the rows `others`."""
    rows, order = np.arange(len(ids))[:, None], np.argsort(-influence, kind="stable")[:, :INFLUENCES]
    weights = influence[rows, order]
    names = np.array([*ids, ""], object)
    return names[np.where(weights > 0, others[rows, order], -1)].tolist(), weights
