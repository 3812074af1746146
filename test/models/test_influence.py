"""The pooling that leaves out each neighbour in turn."""

import torch

from traj_predictor.models._influence import attended, influence


def test_each_case_equals_the_pooling_with_that_neighbour_removed():
    torch.manual_seed(0)
    logits, values, present = 8 * torch.randn(5, 4, 2), torch.randn(5, 4, 6), torch.rand(5, 4).round()
    cases = attended(logits, values, present, without_each=True)
    for case in range(5):
        rest = present * (torch.arange(4) != case - 1)
        torch.testing.assert_close(cases[:, case], attended(logits, values, rest, without_each=False)[:, 0])
    assert not attended(logits, values, 0 * present, without_each=True).any()


def test_an_influence_grows_with_the_change_and_is_zero_for_an_empty_slot():
    ends = torch.tensor([[[1.0, 1], [1, 1], [4, 5], [1, 16], [9, 9]]])
    assert influence(ends, torch.tensor([[1, 1, 1, 0]]), 5.0).tolist() == [[0, 0.5, 0.75, 0]]
