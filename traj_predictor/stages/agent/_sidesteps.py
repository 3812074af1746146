"""The paths of people who would touch are bent apart. Unlike a change of mode, that is gradual."""

import math

import numpy as np

from traj_predictor.core._kernels import allocating_helper, helper, kernel
from traj_predictor.core._scalars import copy_to, direction, norm, rounded
from traj_predictor.core.arrays import Floats, Points
from traj_predictor.stages.agent._contacts import all_bounds, allowance, closest_in_step, overlap
from traj_predictor.stages.agent._giving_way import KEEP_RIGHT, Choice, Scene, ramp

_ROUNDS = 6
_MARGIN = 0.25  # m: people who pass this much farther apart may be pushed together
_LONGEST = 0.5  # m
_QUICKEST = 0.4  # s
_TOUCH = 0.02  # m of overlap that is let pass


@kernel
def sidestep(scene: Scene, choice: Choice) -> None:
    """All pairs push at once in each round, so the order of the agents does not matter."""
    paths, count = choice.paths, len(scene.free)
    wanted, bent = _wanted_distances(scene, paths), paths.copy()
    for _ in range(_ROUNDS):
        pushes = np.zeros(paths.shape, np.complex128)
        pushed = np.zeros(count, np.bool_)
        for one in range(count):
            for two in range(one + 1, count):
                if wanted[one, two] > 0 and _push(scene, bent, one, two, wanted[one, two], pushes):
                    pushed[one], pushed[two] = scene.free[one] | pushed[one], scene.free[two] | pushed[two]
        done = True
        for row in range(count):
            if pushed[row]:
                _bend(paths[row], bent[row], pushes[row])
                choice.changed[row], done = True, False
        if done:
            break
    copy_to(paths.ravel(), bent.ravel())


@allocating_helper
def _wanted_distances(scene: Scene, paths: Points) -> Floats:
    """(N, N) m, above the diagonal; 0 for a pair that needs no sidestep."""
    bodies, count = scene.bodies, len(scene.free)
    wanted, corners = np.zeros((count, count)), all_bounds(paths, bodies.radii)
    margin = complex(_MARGIN, _MARGIN)
    for one in range(count):
        low, high = corners[one, 0] - margin, corners[one, 1] + margin
        for two in range(one + 1, count if bodies.people[one] and scene.solid[one] else 0):
            people = bodies.people[two] and scene.solid[two] and (scene.free[one] or scene.free[two])
            if people and overlap(low, high, corners[two, 0], corners[two, 1]):
                distance = bodies.radii[one] + bodies.radii[two]
                distance -= allowance(bodies, one, two, norm(paths[one, 0] - paths[two, 0]) - distance)
                if norm(_closest(paths[one], paths[two])[1]) < distance + _MARGIN:
                    wanted[one, two] = distance
    return wanted


@helper
def _closest(path: Points, other: Points) -> tuple[int, complex]:
    """The first step in which two paths are closest, and their offset then."""
    least, first, closest = math.inf, 0, 0j
    for step in range(len(path) - 1):
        offset = closest_in_step(path, other, step)
        distance = rounded(norm(offset), 1e-6)
        if distance < least:
            least, first, closest = distance, step, offset
    return first, closest


@helper
def _push(scene: Scene, paths: Points, one: int, two: int, wanted: float, pushes: Points) -> bool:
    """If a pair touches, add what brings it to the wanted distance to the (U, 1 + T) pushes."""
    step, closest = _closest(paths[one], paths[two])
    if not norm(closest) < wanted - _TOUCH:
        return False
    right = -1j * direction(
        paths[one, step + 1] - paths[two, step + 1] - (paths[one, step] - paths[two, step])
    )
    push = wanted * direction(closest + KEEP_RIGHT * right) - closest
    push *= 0.5 if scene.free[one] and scene.free[two] else 1.0
    for index, time in enumerate(scene.times):
        part = push * ramp(time, max(scene.times[step], _QUICKEST))
        pushes[one, index] += part * scene.free[one]
        pushes[two, index] -= part * scene.free[two]
    return True


@helper
def _bend(path: Points, bent: Points, push: Points) -> None:
    """Add a push to a bent path, which stays within a sidestep of the straight one."""
    widest = _LONGEST
    for step in range(len(path)):
        widest = max(widest, norm(bent[step] + push[step] - path[step]))
    for step in range(len(path)):
        bent[step] = path[step] + (bent[step] + push[step] - path[step]) * (_LONGEST / widest)
