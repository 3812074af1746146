"""Probabilities on grids: where each agent may be, and which ground may be covered."""

from dataclasses import dataclass

import numpy as np

from traj_predictor.core.arrays import Bools, Floats, Ints, as_points, pairs

_TAIL = 0.01  # of the probability, which a score spreads beyond a map


@dataclass(frozen=True)
class Heatmaps:
    """For N agents and T steps, a map of H x W square cells. Columns count along its yaw, rows leftwards."""

    centres: Floats  # (N, T, 2) float64 m: the middle of each map
    resolutions: Floats  # (N, T) m: the side of a cell
    yaws: Floats  # (N,) rad from the frame's x towards y
    cells: Floats  # (N, T, H, W): the probability that the agent's middle is in the cell; each map sums to 1

    def take(self, rows: Ints | Bools) -> "Heatmaps":
        """The maps of some agents."""
        return Heatmaps(*(values[rows] for values in vars(self).values()))

    @property
    def axes(self) -> Floats:
        """(N, T, 2, 2) m: the step from one column to the next, and from one row to the next."""
        cos, sin = np.cos(self.yaws), np.sin(self.yaws)
        return (
            np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1)[:, None]
            * self.resolutions[..., None, None]
        )

    @property
    def origins(self) -> Floats:
        """(N, T, 2) m: the outer corner of the cell in row 0 and column 0."""
        half = complex(*self.cells.shape[:1:-1]) / 2 * np.exp(1j * self.yaws)
        return self.centres - pairs(half[:, None] * self.resolutions)

    def cell_centres(self) -> Floats:
        """(N, T, H, W, 2) in metres."""
        rows, columns = np.indices(self.cells.shape[2:]) + 0.5
        return self.origins[:, :, None, None] + np.stack([columns, rows], -1) @ self.axes[:, :, None]

    def covariances(self) -> Floats:
        """(N, T, 3): xx, xy and yy of each map about its mean, in m²."""
        places = np.indices(self.cells.shape[2:])[::-1].reshape(2, -1).T
        cells = self.cells.reshape(*self.cells.shape[:2], len(places))
        mean, squares = cells @ places, cells @ (places[:, :, None] * places[:, None]).reshape(-1, 4)
        own = squares.reshape(*mean.shape, 2) - mean[..., None] * mean[..., None, :] + np.eye(2) / 12
        return (self.axes.swapaxes(2, 3) @ own @ self.axes)[..., [0, 0, 1], [0, 1, 1]]

    def log_density(self, points: Floats) -> Floats:
        """(N, T): per m² at (N, T, 2) points. 1 % is a Cauchy tail, so a miss is costly but finite."""
        scale = self.resolutions * max(self.cells.shape[2:]) / 2
        tail = scale / (2 * np.pi * (scale**2 + ((points - self.centres) ** 2).sum(-1)) ** 1.5)
        return np.log((1 - _TAIL) * self._probability_at(points) / self.resolutions**2 + _TAIL * tail)

    def level(self, points: Floats) -> Floats:
        """(N, T): the probability of the smallest region that holds each of (N, T, 2) points."""
        own = self._probability_at(points)[..., None, None]
        # A point's own cell counts half, which keeps the levels of true points uniform.
        return (self.cells * ((self.cells > own) + 0.5 * (self.cells == own))).sum((2, 3))

    def _probability_at(self, points: Floats) -> Floats:
        height, width = self.cells.shape[2:]
        offsets = as_points(points - self.centres) * np.exp(-1j * self.yaws)[:, None] / self.resolutions
        columns, rows = offsets.real + width / 2, offsets.imag + height / 2
        agents, steps = np.nonzero((columns >= 0) & (columns < width) & (rows >= 0) & (rows < height))
        found = np.zeros(offsets.shape, self.cells.dtype)
        found[agents, steps] = self.cells[
            agents, steps, rows[agents, steps].astype(int), columns[agents, steps].astype(int)
        ]
        return found


@dataclass(frozen=True)
class Occupancy:
    """For each cell of an axis-aligned grid, the probability that a body covers it within a time span."""

    stamp: int  # ns
    frame: str
    origin: Floats  # (3,) float64 m: the outer corner of the cell in row 0 and column 0, on the ground
    resolution: float  # m
    cells: Floats  # (H, W) from 0 to 1; columns count along x, rows along y


def _square_around(centre: Floats, size: float, resolution: float) -> tuple[Floats, int]:
    """A grid's (2,) corner in metres, and its cells along a side. The cells stay put as the centre moves."""
    count = max(round(size / resolution), 1)
    return (np.round(centre[:2] / resolution) - count // 2) * resolution, count
