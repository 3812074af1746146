"""How the shipped bundles for people react to others."""

import numpy as np
import pytest

from benchmarks.social_stage_reactions import all_cases, shares_clear
from support.vehicles import bundle_model


@pytest.mark.parametrize("name", ["social-stage", "social-stage-open"])
@pytest.mark.parametrize("case", all_cases(np.random.default_rng(0)).items(), ids=lambda case: case[0])
def test_the_likeliest_path_keeps_clear_and_the_network_itself_sees_to_it(name, case):
    alone, together = shares_clear(bundle_model(name), case[1], 0, np.random.default_rng(0))
    assert alone > 0.95 and together == 1
