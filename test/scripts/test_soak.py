"""The soak's own checks."""

import math
import re

import numpy as np

from benchmarks.soak_results import Results, is_finite
from benchmarks.soak_stages import soak_stages
from support.boxes import tracks_of, walkers


def test_a_short_soak_of_the_stages_passes():
    results = soak_stages(hours=150 / 36_000)  # the third turn has blank ids, which no stage reports
    assert not results.failures()
    assert list(results.naming) == ["late and repeated messages", "one id twice"]
    assert min(results.outputs[name] for name in ("box", "agent", "heatmap", "risk")) > 5
    assert "| one id twice | 1 | 0.0 s | 0.0 s |" in results.markdown()


def test_each_kind_of_failure_fails_the_soak():
    results = Results("", memory={"flat": [100, 104], "leaking": [100, 106, 101]})
    results.not_finite["boxes"] += 1
    results.add_fault("slow", 5.1, 1)
    results.add_fault("stuck", 1, math.inf)
    assert [re.search("boxes|slow|stuck|leaking", each)[0] for each in results.failures()] == [
        "boxes",
        "slow",
        "stuck",
        "leaking",
    ]
    assert not is_finite([tracks_of(0, walkers(0) * np.inf)])
