"""Generated walkers and cyclists who meet, go round obstacles, stop and turn. No recording went into them.

All episodes run at once: arrays are (E, A), for E episodes of A agents. Points are complex metres.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from traj_predictor.core.arrays import Bools, Floats, Ints, Points, pairs
from traj_predictor.core.labels import PEDESTRIAN, USUAL_SIZES
from traj_predictor.datasets._simulated_routes import AGENTS, Cast, random_cast
from traj_predictor.datasets.credits import SIMULATED
from traj_predictor.datasets.scenes._scene import Scene
from traj_predictor.features.social_stage.windows import CYCLIST

SOURCE = "simulated"

_STEP = 0.1  # s
_STEPS = 150  # of an episode
_DECISION_STEPS = 3
_DRIFT_STEPS = 5
_BEARINGS = np.radians([2, 4, 7, 11, 16, 22, 30, 40, 55, 75])
# What an agent may do instead of its wish, as factors on the wished velocity. Ties go to the right.
_OPTIONS = np.r_[1, np.exp(-1j * _BEARINGS), np.exp(1j * _BEARINGS), 0.75, 0.5, 0.25, 0].astype(np.complex64)
_OTHERS = np.array([np.delete(np.arange(AGENTS), agent) for agent in range(AGENTS)])
_LEAST_GAP = 0.2  # m from an agent's middle to another's body: an episode with less is dropped


@dataclass
class _State:
    positions: Points
    headings: Floats  # rad
    speeds: Floats  # m/s

    @property
    def velocities(self) -> Points:
        return self.speeds * np.exp(1j * self.headings)


def simulated_people(episodes: int, seed: int) -> Scene:
    """Episodes of 15 s, one after another. The few in which somebody collides are left out."""
    rng = np.random.default_rng(seed)
    cast = random_cast(episodes, rng)
    paths, headings, safe = _run(cast, rng)
    paths += _sway(cast, paths, headings, rng) + cast.leaning[..., None] * _drift(paths.shape, rng)
    episode, agent, step = np.nonzero((cast.present & safe[:, None])[..., None].repeat(_STEPS, -1))
    labels = cast.labels[episode, agent]
    sizes = np.column_stack([2 * pairs(cast.halves[episode, agent]), np.full(len(step), 1.6)])
    sizes[labels == PEDESTRIAN] = USUAL_SIZES[PEDESTRIAN]
    scene = Scene.from_rows(
        SOURCE,
        _STEP,
        episode * (_STEPS + 1) + step,
        episode * AGENTS + agent,
        labels,
        pairs(paths[episode, agent, step]),
        headings=headings[episode, agent, step],
        extents=sizes,
    )
    return replace(scene, source=SOURCE, credits=(SIMULATED,))


def _run(cast: Cast, rng: np.random.Generator) -> tuple[Points, Floats, Bools]:
    """(E, A, T) positions and headings, and which (E,) episodes are free of collisions."""
    riding = cast.labels == CYCLIST
    steered = riding | (cast.labels == PEDESTRIAN)
    state = _State(cast.starts.copy(), cast.headings.copy(), cast.first_speeds.copy())
    pushes, turns, waited = np.zeros((3, *riding.shape))
    leg, moods = np.zeros(riding.shape, np.intp), _noise(riding.shape, rng)
    paths, headings, safe = [], [], np.ones(len(riding), bool)
    for step in range(_STEPS):
        if step % _DECISION_STEPS == 0:
            moods = 0.92 * moods + 0.39 * _noise(riding.shape, rng)
            wish, arrived, pause = _wish(cast, state, leg)
            waited = (waited + _STEP * _DECISION_STEPS) * arrived
            leg = np.minimum(leg + (waited > pause), cast.goals.shape[-1] - 1)
            wish *= np.exp(cast.restlessness * (moods.real + 1j * moods.imag * np.where(riding, 0.3, 1)))
            choice, gaps = _choice(cast, state, wish)
            safe &= ((gaps > _LEAST_GAP) | ~(steered & cast.present)).all(1)
        error = np.angle(choice * np.exp(-1j * state.headings)) * (np.abs(choice) > 0)
        speed = np.abs(choice) * np.maximum(np.cos(error), 0.25)
        push = ((speed - state.speeds) / cast.delays).clip(-2.2, np.where(riding, 0.9, 1.2))
        most = np.where(riding, np.minimum(1.0, 2.2 / (state.speeds + 0.1)), 2.5)  # rad/s
        pushes += 0.45 * (push - pushes)
        turns += 0.45 * ((1.3 * error / cast.delays).clip(-most, most) - turns)
        state.speeds = np.maximum(state.speeds + _STEP * pushes * steered, 0)
        state.headings = state.headings + _STEP * turns * steered
        state.positions = state.positions + _STEP * state.velocities
        paths.append(state.positions)
        headings.append(state.headings)
    return np.stack(paths, -1), np.stack(headings, -1), safe


def _wish(cast: Cast, state: _State, leg: Ints) -> tuple[Points, Bools, Floats]:
    """The velocity towards each agent's next goal, whether it is there, and how long it stays there."""
    goal, pause, passing = (
        np.take_along_axis(each, leg[..., None], -1)[..., 0]
        for each in (cast.goals, cast.pauses, cast.passing_speeds)
    )
    way = goal - state.positions
    distance = np.abs(way) + 1e-6
    arrived = distance < np.where(pause > 0, 0.4 + 0.2 * cast.speeds, 0.3 + 0.9 * state.speeds)
    room = np.maximum(distance - 1.2 * cast.delays * state.speeds, 0)
    speed = np.minimum(cast.speeds, np.sqrt(passing**2 + 2 * cast.braking * room))
    return way / distance * speed * ~(arrived & (pause > 0)), arrived, pause


def _choice(cast: Cast, state: _State, wish: Points) -> tuple[Points, Floats]:
    """The velocity nearest to the wish that hits nobody soon, and the gap in m to the nearest body."""
    # Each other agent is a box in its own frame: (E, A, A - 1), and with the options (E, A, A - 1, O).
    turn = np.exp(-1j * state.headings)[:, _OTHERS]
    place = (state.positions[..., None] - state.positions[:, _OTHERS]) * turn
    halves, present = cast.halves[:, _OTHERS], cast.present[:, _OTHERS]
    gaps = np.maximum(np.abs(place.real) - halves.real, np.abs(place.imag) - halves.imag)
    halves = halves + (1 + 1j) * np.minimum(cast.margins[..., None], 0.95 * gaps)
    own = (wish[..., None] * turn).astype(np.complex64)
    drift = own[..., None] * _OPTIONS - state.speeds[:, _OTHERS, None].astype(np.float32)
    enters, leaves = np.zeros(drift.shape, np.float32), np.full(drift.shape, np.inf, np.float32)
    for part in (np.real, np.imag):
        slowness = 1 / (part(drift) + np.float32(1e-7))
        middle = -part(place).astype(np.float32)[..., None] * slowness
        half = part(halves).astype(np.float32)[..., None] * np.abs(slowness)
        enters, leaves = np.maximum(enters, middle - half), np.minimum(leaves, middle + half)
    soonest = np.where((enters < leaves) & present[..., None], enters, np.inf).min(2)
    urgency = np.maximum(1 - soonest / cast.foresight[..., None], 0)
    effort = np.angle(_OPTIONS) ** 2 + cast.haste[..., None] * (1 - np.abs(_OPTIONS))
    options = wish[..., None] * _OPTIONS
    change = np.abs(options - state.velocities[..., None]) / (cast.speeds[..., None] + 0.1)
    best = (effort + 0.3 * change**2 + (urgency > 0) * (0.6 + 4 * urgency)).argmin(-1)
    return wish * _OPTIONS[best], np.where(present, gaps, np.inf).min(2)


def _sway(cast: Cast, paths: Points, headings: Floats, rng: np.random.Generator) -> Points:
    """(E, A, T): the swing from foot to foot, or from pedal to pedal, which some trackers see."""
    shape = (*cast.speeds.shape, 1)
    phase = 2 * np.pi * (rng.uniform(0.7, 1.1, shape) * _STEP * np.arange(_STEPS) + rng.random(shape))
    size = rng.uniform(-0.04, 0.05, shape).clip(0) * (cast.restlessness > 0)[..., None]
    moving = np.minimum(np.abs(np.gradient(paths, axis=-1)) / _STEP, 1)
    return size * moving * np.exp(1j * headings) * (1j * np.sin(phase) + 0.3 * np.sin(2 * phase))


def _drift(shape: tuple[int, ...], rng: np.random.Generator) -> Points:
    """Smooth noise along the last axis, of deviation 1."""
    smooth: Points = gaussian_filter1d(_noise(shape, rng), _DRIFT_STEPS, mode="wrap")
    return smooth * np.sqrt(2 * np.sqrt(np.pi) * _DRIFT_STEPS)


def _noise(shape: tuple[int, ...], rng: np.random.Generator) -> Points:
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
