"""Which modes are published on which of a vehicle's routes, and how likely each is."""

from typing import NamedTuple

import numpy as np

from traj_predictor.core._kernels import Bools1, Floats1, Floats2, Ints1, allocating_helper, helper, kernel
from traj_predictor.core._scalars import add_to, first_highest, total
from traj_predictor.core.arrays import Bools, Floats, Ints
from traj_predictor.stages.agent._roads.confidence import HEEDED, lead_by_first
from traj_predictor.stages.agent._roads.fan import Fan
from traj_predictor.stages.agent._roads.traffic import Held

_SWITCH = 2.0  # times as likely as the last likeliest route, for another to take its place
_LEAST_SHARE = 0.01
# How hastily those who wait move off, and how often.
_STARTS = ((0.0, 0.4), (-1.2, 0.25), (1.0, 0.2), (-3.0, 0.15))


class Choices(NamedTuple):
    """P paths, sorted by vehicle. Each vehicle's likeliest comes first."""

    routes: Ints1  # (P,)
    modes: Ints1  # (P,)
    haste: Floats1  # (P,) as in the fan
    stopping: Bools1  # (P,) at a signal
    probabilities: Floats1  # (P,)


@kernel
def chosen(
    fan: Fan, held: Held, probabilities: Floats2, firsts: Ints1, as_before: Bools1
) -> tuple[Choices, Ints]:
    """The paths of V vehicles with (V, M) modes, and the (V,) first path of each.

    Their routes begin at (V + 1,) `firsts`. One that goes `as_before` (R,) stays the likeliest, unless
    another is now much likelier.
    """
    room, size = len(as_before) * (max(probabilities.shape[1], len(_STARTS)) + 1), probabilities.shape[1]
    routes, modes, leading = (
        np.empty(room, np.int64),
        np.empty(room, np.int64),
        np.empty(len(probabilities), np.int64),
    )
    paths = Choices(routes, modes, np.empty(room), np.empty(room, np.bool_), np.empty(room))
    count, floors, homes = 0, np.zeros(room), np.empty(size, np.int64)
    for vehicle in range(len(probabilities)):
        start, stop, leading[vehicle] = firsts[vehicle], firsts[vehicle + 1], count
        joint = _joint(fan.odds[start:stop], probabilities[vehicle])
        best = _likeliest(joint, as_before[start:stop])
        # A mode that suits several routes is published on the likeliest alone.
        for mode in range(size):
            most = -1.0
            for route in range(len(joint)):
                odds = joint[route, mode] * (4 if route == best else 1)
                if odds > most:
                    homes[mode], most = start + route, odds
        for rank in range(len(joint)):
            route = best if rank == 0 else rank - (rank <= best)
            floors[count] = HEEDED
            count = _add_paths(paths, count, fan, held, start + route, joint[route], homes)
        lead_by_first(paths.probabilities[leading[vehicle] : count], floors[leading[vehicle] : count])
    kept = Choices(
        routes[:count],
        modes[:count],
        paths.haste[:count],
        paths.stopping[:count],
        paths.probabilities[:count],
    )
    return kept, leading


@allocating_helper
def _joint(odds: Floats, probabilities: Floats) -> Floats:
    """(R, M) probabilities: each mode shares its own among one vehicle's routes, by their (R, M) odds."""
    joint, sums = np.empty(odds.shape), np.zeros(len(probabilities))
    for route in range(len(odds)):
        add_to(sums, odds[route], 1.0)
    for route in range(len(odds)):
        for mode, probability in enumerate(probabilities):
            joint[route, mode] = probability * odds[route, mode] / sums[mode]
    return joint


@allocating_helper
def _likeliest(joint: Floats, as_before: Bools) -> int:
    totals, kept = np.empty(len(joint)), np.empty(len(joint))
    for route in range(len(joint)):
        totals[route] = total(joint[route])
        kept[route] = totals[route] * as_before[route]
    best, old = first_highest(totals), first_highest(kept)
    return old if kept[old] * _SWITCH > totals[best] else best


@helper
def _add_paths(
    paths: Choices, count: int, fan: Fan, held: Held, route: int, joint: Floats, homes: Ints
) -> int:
    """Put a route's paths behind the first `count`, and count again. `joint` and `homes` are by mode."""
    first, best = count, first_highest(joint)
    for mode in range(len(joint)):
        if homes[mode] == route and joint[mode] > _LEAST_SHARE * joint[best]:
            count = _add(paths, count, mode, fan.haste[route, mode], joint[mode])
    if count == first:
        count = _add(paths, count, best, fan.haste[route, best], joint[best])
    elif held.released[route] and fan.resting[route]:  # the network cannot see the signal
        mode, count = paths.modes[count - 1], first
        for haste, weight in _STARTS:
            count = _add(paths, count, mode, haste, weight)
    stops = held.probabilities[route]
    usual, other = stops >= 0.5, min(stops, 1 - stops)
    scale = total(joint) * (1 - other) / total(paths.probabilities[first:count])
    for path in range(first, count):
        paths.routes[path], paths.stopping[path] = route, usual
        paths.probabilities[path] *= scale
    if other:
        paths.routes[count], paths.stopping[count] = route, not usual
        count = _add(paths, count, paths.modes[first], paths.haste[first], other * total(joint))
    return count


@helper
def _add(paths: Choices, count: int, mode: int, haste: float, weight: float) -> int:
    paths.modes[count], paths.haste[count], paths.probabilities[count] = mode, haste, weight
    return count + 1
