"""Who would hit a vehicle, or as a vehicle would hit anyone, takes the way out that changes least."""

import math
from typing import NamedTuple

import numpy as np

from traj_predictor.core._kernels import (
    Bools1,
    Changed,
    Floats1,
    Floats2,
    Ints1,
    Points2,
    Points3,
    allocating_helper,
    helper,
    kernel,
)
from traj_predictor.core._scalars import (
    copy_to,
    direction,
    dot,
    empty_ranking,
    keep_least,
    norm,
    rising_order,
    rounded,
)
from traj_predictor.core.arrays import Bools, Floats, Ints, Points
from traj_predictor.stages._paths import measure, point_along
from traj_predictor.stages.agent._contacts import (
    Bodies,
    all_bounds,
    bounds,
    closest_in_step,
    first_contact,
    overlap,
)

KEEP_RIGHT = 0.02  # m: decides between two sides that are equally good

_MOST_OTHERS = 16  # that one agent's options are tried against, or a pile of tracks would take too long
# An option costs its mean distance from the likeliest mode in metres, times:
_OWN_MAKING = 1.5  # if it is none of the network's modes
_PER_LOG_ODDS = 0.25  # plus this much for each factor of e by which its mode is less likely
_CONTACT = 100.0  # m: the cost of a contact

_DETOURS = np.outer((-1, 1), (0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1.15, 1.4, 1.7, 2.0)).ravel()  # m to the left
_DRIVEN_DETOUR = 0.5  # m: a vehicle stays in its lane
_SIDEWAYS = 0.6  # of the distance covered until the contact
_SLOWINGS = np.geomspace(0.03, 8, 24)  # shares of a path's length that are lost by the horizon
_HARDEST_BRAKING = 6.0  # m/s²
_SAME_WAY = 0.7  # the least cosine between two who follow each other
_BLOCKED = 0.1  # what remains of the odds of a mode that runs into something that stands


class Scene(NamedTuple):
    """U bodies: N agents with M modes each, and then the ego vehicle, if it is known."""

    bodies: Bodies
    solid: Bools1  # (U,) those that others cannot pass through
    standing: Bools1  # (U,)
    free: Bools1  # (N,) those whose paths may change
    ranks: Ints1  # (N,) distinct, to break ties
    times: Floats1  # (1 + T,) s, from 0
    points: Points3  # (N, M, T) m
    probabilities: Floats2  # (N, M)


class Choice(NamedTuple):
    """Each body's chosen path, as it is improved."""

    paths: Changed[Points2]  # (U, 1 + T) m
    modes: Changed[Ints1]  # (N,) the mode that each path is, or is made from
    costs: Changed[Floats1]  # (N,) m
    odds: Changed[Floats2]  # (N, M) of the modes
    changed: Changed[Bools1]  # (N,)
    for_ego: Changed[Bools1]  # (N,) those that gave way to it
    stuck: Changed[Bools1]  # (N,) those that have no better option


@helper
def ramp(time: float, end: float) -> float:
    """Rises smoothly from 0 to 1 by the time `end`."""
    share = min(time / end, 1.0)
    return share * share * (3 - 2 * share)


@kernel
def give_way(scene: Scene, choice: Choice) -> bool:
    """Let one of each pair in contact take its best option. False if nobody is left to do so."""
    (count, size), paths = scene.probabilities.shape, choice.paths
    corners, met = all_bounds(paths, scene.bodies.reaches), np.zeros((count, len(paths)), np.bool_)
    gains, costs, options = np.zeros(len(paths)), np.empty(count), np.empty(count, np.int64)
    ways_out, blocked = np.empty(paths.shape, np.complex128), np.zeros((count, size), np.bool_)
    for row in range(count):
        if not scene.free[row] or choice.stuck[row]:
            continue
        contacts, first = 0, len(scene.times)
        for other in range(len(paths)):
            near = overlap(corners[row, 0], corners[row, 1], corners[other, 0], corners[other, 1])
            if near and _concerns(scene, row, other):
                step = _contact(scene, paths, row, paths[row], other)
                if step >= 0:
                    met[row, other], contacts, first = True, contacts + 1, min(first, step)
        if contacts:
            tried, prices = _options(scene, row, paths[row, 0], scene.times[first + 1])
            best, least = _best(scene, paths, corners, row, tried, prices, blocked[row])
            options[row], costs[row] = best, prices[best]
            copy_to(ways_out[row], tried[best])
            gains[row] = rounded(choice.costs[row] + _CONTACT * contacts - least, 1e-6)
            choice.stuck[row] = gains[row] <= 0
    moved = False
    for row in range(count):
        if gains[row] > 0 and not _waits(row, met[row], gains, scene.ranks):
            copy_to(paths[row], ways_out[row])
            choice.costs[row], choice.modes[row] = costs[row], options[row] * (options[row] < size)
            for mode in range(size):
                barred = blocked[row, mode] and mode != choice.modes[row]
                choice.odds[row, mode] = scene.probabilities[row, mode] * (_BLOCKED if barred else 1.0)
            choice.for_ego[row] |= len(paths) > count and met[row, -1]
            choice.changed[row] = moved = True
    return moved


@helper
def _waits(row: int, met: Bools, gains: Floats, ranks: Ints) -> bool:
    """Two who both gave way might meet again, so the one that gains less waits."""
    for other in range(len(ranks)):
        if met[other] and (
            gains[other] > gains[row] or (gains[other] == gains[row] and ranks[other] < ranks[row])
        ):
            return True
    return False


@helper
def _concerns(scene: Scene, row: int, other: int) -> bool:
    """Whether an agent gives way to a body at all. People among themselves only sidestep."""
    if other >= len(scene.free):  # a single mode would give way to the ego vehicle with certainty
        return scene.solid[other] and scene.probabilities.shape[1] > 1
    return (
        other != row and scene.solid[other] and not (scene.bodies.people[row] and scene.bodies.people[other])
    )


@helper
def _contact(scene: Scene, paths: Points, row: int, path: Points, other: int) -> int:
    """The step in which an agent on a path first touches another body, or -1.

    A contact is for the other to avoid if that comes from behind, or if it is the ego vehicle and meets the
    agent with its front: a planner must see that coming.
    """
    step = first_contact(scene.bodies, row, path, other, paths[other])
    if step < 0 or scene.standing[other]:
        return step
    heading = direction(paths[other, step + 1] - paths[other, step])
    ahead = dot(path[step] - paths[other, step], heading) > scene.bodies.cores[other].real / 2
    same_way = dot(direction(path[step + 1] - path[0]), heading) > _SAME_WAY
    return -1 if ahead and (same_way or other >= len(scene.free)) else step


@allocating_helper
def _options(scene: Scene, row: int, place: complex, contact_time: float) -> tuple[Points, Floats]:
    """(C, 1 + T) paths and their (C,) costs: the modes, then the likeliest one slowed or bent.

    One that cannot be taken has an infinite cost, and no path.
    """
    times, odds = scene.times, scene.probabilities[row]
    costs = np.empty(len(odds) + len(_SLOWINGS) + len(_DETOURS))
    options, covered = np.empty((len(costs), len(times)), np.complex128), np.empty(len(times))
    for mode in range(len(odds)):
        options[mode, 0], costs[mode] = place, _PER_LOG_ODDS * math.log(odds[0] / odds[mode])
        copy_to(options[mode, 1:], scene.points[row, mode])
    likeliest, horizon = options[0], times[-1]
    measure(likeliest, covered)
    for option, slowing in enumerate(_SLOWINGS, len(odds)):
        loss, progress, point = covered[-1] * slowing, 0.0, place
        costs[option] = 0 if 2 * loss / horizon**2 <= _HARDEST_BRAKING else math.inf
        for step, time in enumerate(times[: len(times) * (costs[option] < math.inf)]):
            wanted = covered[step] - loss * (time / horizon) ** 2
            if wanted > progress:
                progress, point = wanted, point_along(likeliest, covered, wanted)
            options[option, step] = point
    left = 1j * direction(likeliest[-1] - place)
    widest = _SIDEWAYS * norm(likeliest[-1] - place) * contact_time / horizon
    widest = widest if scene.bodies.people[row] else min(widest, _DRIVEN_DETOUR)
    for option, side in enumerate(_DETOURS, len(odds) + len(_SLOWINGS)):
        costs[option] = KEEP_RIGHT * (side > 0) if abs(side) <= widest else math.inf
        for step, time in enumerate(times[: len(times) * (costs[option] < math.inf)]):
            options[option, step] = likeliest[step] + left * (side * ramp(time, contact_time))
    for option in range(len(costs)):
        weight = (1 if option < len(odds) else _OWN_MAKING) / len(times)
        for step in range(len(times) if costs[option] < math.inf else 0):
            costs[option] += weight * norm(options[option, step] - likeliest[step])
    return options, costs


@allocating_helper
def _best(
    scene: Scene, paths: Points, corners: Points, row: int, options: Points, costs: Floats, blocked: Bools
) -> tuple[int, float]:
    """The cheapest option with its contacts, and that sum. Marks the (M,) modes that hit who stands."""
    others, best, least = _within_reach(scene, paths, corners, row, options, costs), 0, math.inf
    # The cheapest first, since the first that is free spares the tests of all others.
    for option in rising_order(costs):
        price, is_mode = costs[option], option < len(blocked)
        for other in others if price < math.inf and (is_mode or price < least + 1e-6) else others[:0]:
            blocks = is_mode and 0 <= other < len(scene.free) and scene.standing[other]
            matters = other >= 0 and (blocks or price < least + 1e-6)
            if matters and _contact(scene, paths, row, options[option], other) >= 0:
                price += _CONTACT
                if blocks:
                    blocked[option] = True
        if (rounded(price, 1e-6), option) < (rounded(least, 1e-6), best):
            best, least = option, price
    return best, least


@allocating_helper
def _within_reach(
    scene: Scene, paths: Points, corners: Points, row: int, options: Points, costs: Floats
) -> Ints:
    """The nearest bodies that any option may touch, and -1 to fill up."""
    reaches, spans = scene.bodies.reaches, np.zeros(options.shape[1])
    low, high = bounds(options[0], reaches[row])
    for option, path in enumerate(options):
        if costs[option] < math.inf:
            low, high = bounds((low, high, *bounds(path, reaches[row])), 0.0)
            for step, point in enumerate(path):
                spans[step] = max(spans[step], dot(point - options[0, step], point - options[0, step]))
    for step, square in enumerate(spans):
        spans[step] = math.sqrt(square)
    distances, others = empty_ranking(_MOST_OTHERS, math.inf)
    for other in range(len(paths)):
        if overlap(low, high, corners[other, 0], corners[other, 1]) and _concerns(scene, row, other):
            nearest, within = math.inf, False
            for step in range(len(spans) - 1):
                apart = norm(closest_in_step(options[0], paths[other], step))
                nearest = min(nearest, apart)
                within |= apart < max(spans[step], spans[step + 1]) + reaches[row] + reaches[other]
            if within:
                keep_least(distances, others, rounded(nearest, 1e-6), other)
    return others
