"""Sums from which every metric and interval follows, in a fixed amount of memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from traj_predictor.core.arrays import Floats, Ints
from traj_predictor.evaluation._breakdown import error_histogram
from traj_predictor.evaluation.metrics import interval_of_sums

GROUPS = 128
"""Tracks are assigned to this many groups in turn, and the bootstrap resamples whole groups."""

OTHER = "(other)"
_MOST_NAMES = 40  # slices of one kind: a tracker may have any number of classes


@dataclass
class Sums:
    """C metrics of some cases, summed by group."""

    columns: list[str]
    table: Floats  # (GROUPS, 1 + C): the count of cases, then the sums
    histograms: dict[str, Floats] = field(default_factory=dict)  # by column: its `error_histogram`

    @property
    def count(self) -> int:
        return round(self.table[:, 0].sum())

    @property
    def groups(self) -> int:
        """The number of groups that have a case."""
        return int(np.count_nonzero(self.table[:, 0]))

    def mean(self, column: str) -> float:
        return float(self._of(column).sum() / self.count)

    def interval(self, column: str, minus: str | None = None) -> tuple[float, float] | None:
        """The 95 % interval of a mean, or of the difference of two; None for a single track."""
        filled = self.table[:, 0] > 0
        sums = self._of(column) - (self._of(minus) if minus else 0)
        return interval_of_sums(sums[filled], self.table[filled, 0]) if self.groups > 1 else None

    def _add_histogram(self, column: str, histogram: Floats) -> None:
        self.histograms[column] = self.histograms.get(column, 0) + histogram

    def _of(self, column: str) -> Floats:
        return self.table[:, 1 + self.columns.index(column)]


@dataclass
class Tally:
    """`Sums` by the kind of slice, such as `class`, and its name, such as `car`."""

    slices: dict[str, dict[str, Sums]] = field(default_factory=dict)

    def add(
        self,
        figures: Mapping[str, Floats],
        groups: Ints,
        names: Mapping[str, str | Sequence[str]],
        ranked: Sequence[str] = (),
    ) -> None:
        """Add N cases' (N,) metrics in their (N,) groups. `names` has by kind one slice, or each case's.

        The `ranked` metrics are counted in histograms too, from which their worst hundredth follows.
        """
        values = np.stack([np.ones(len(groups)), *figures.values()], 1)
        for kind, given in names.items():
            distinct = [given] if isinstance(given, str) else list(dict.fromkeys(given))
            cells = groups
            if len(distinct) > 1:
                offsets = {name: GROUPS * index for index, name in enumerate(distinct)}
                cells = groups + np.array([offsets[name] for name in given])
            order = np.argsort(cells, kind="stable")
            filled, starts = np.unique(cells[order], return_index=True)
            sums = np.add.reduceat(values[order], starts)
            for index, name in enumerate(distinct):
                own = filled // GROUPS == index
                total = self._sums(kind, name, list(figures))
                total.table[filled[own] % GROUPS] += sums[own]
                for column in ranked:
                    total._add_histogram(column, error_histogram(figures[column][cells // GROUPS == index]))

    def merge(self, other: "Tally", tracks: int) -> None:
        """Add another's sums, whose tracks are numbered after the `tracks` that this one has."""
        for kind, slices in other.slices.items():
            for name, sums in slices.items():
                total = self._sums(kind, name, sums.columns)
                total.table += np.roll(sums.table, tracks, 0)
                for column, histogram in sums.histograms.items():
                    total._add_histogram(column, histogram)

    def _sums(self, kind: str, name: str, columns: list[str]) -> Sums:
        slices = self.slices.setdefault(kind, {})
        name = name if name in slices or len(slices) < _MOST_NAMES else OTHER
        if name not in slices:
            slices[name] = Sums(columns, np.zeros((GROUPS, 1 + len(columns))))
        return slices[name]
