"""The heatmap node's tracks under the agent node's ids."""

import gc
import weakref
from dataclasses import replace

from support.ground import after, ground_tracks
from traj_predictor.core.health import Health
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import agent_stage, heatmap_stage
from traj_predictor.stages.heatmap._shared_ids import SharedIds


def test_tracks_are_matched_by_their_places_and_no_maps_are_kept():
    frames, shared = [ground_tracks(0, [(0, 0), (5, 5)], ids=["a", "b"])], SharedIds()
    trajectories = after(agent_stage(None, Settings(), Health()), frames)
    shared.add(replace(trajectories, ids=["7", "8"], positions=trajectories.positions[::-1]))
    heatmaps = after(heatmap_stage(None, Settings(), Health()), frames)
    assert shared.renamed(heatmaps).ids == ["8", "7"]
    maps = weakref.ref(heatmaps.maps)
    del heatmaps
    gc.collect()  # the stage that made them
    assert maps() is None
