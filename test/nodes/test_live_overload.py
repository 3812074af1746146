"""A node that gets far more than it can do, and the DDS profile that frees what a flood took."""

import os
import time
from pathlib import Path

import pytest

from support.ground import crowd, ground_tracks
from support.live import Status, node_command, probing, running
from traj_predictor.io.fields import stamp_of
from traj_predictor.io.object_messages import GROUND_TRACKS, ground_tracks_message
from traj_predictor.io.prediction_messages import TRAJECTORIES
from traj_predictor.nodes import memory

PEOPLE = 300


def test_under_overload_the_nearest_keep_the_model_and_all_are_answered():
    where, sent = crowd(0, PEOPLE), []

    def send(pause):
        tracks = ground_tracks(len(sent) / 10, 8 * where(0) + where(len(sent) / 10 % 20))
        probe.publish("/objects", ground_tracks_message(tracks))
        sent.append(tracks.stamp)
        probe.wait_until(time.monotonic() + pause)

    with running(node_command("agent_predictor")), probing() as probe:
        status = Status(probe, "agent_predictor")
        answers = probe.listen("/predictions/trajectories", TRAJECTORIES)
        probe.advertise("/objects", GROUND_TRACKS)
        probe.wait_for_subscribers("/objects")
        probe.wait_for(lambda: send(0.001) or "overload" in status.latest, "the overload's report")
        assert int(status.latest["agents_with_models"]) < PEOPLE
        probe.wait_for(
            lambda: send(0.001) or 0 < answers[-1].models.count("social-stage") < PEOPLE, "fewer models"
        )
        assert {len(each.ids) for each in answers} == {PEOPLE}

        def recovered():
            send(0.15)
            return stamp_of(answers[-1]) == sent[-1] and answers[-1].models.count("social-stage") == PEOPLE

        probe.wait_for(recovered, "all agents' models")


@pytest.fixture
def clean(monkeypatch, tmp_path):
    monkeypatch.setattr(
        os, "environ", {name: value for name, value in os.environ.items() if "FAST" not in name}
    )
    monkeypatch.chdir(tmp_path)


def test_a_node_uses_our_dds_profile(clean):
    memory._free_dds_payloads()
    assert os.environ["RMW_FASTRTPS_USE_QOS_FROM_XML"] == "1"
    assert Path(os.environ["FASTDDS_DEFAULT_PROFILES_FILE"]).is_file()


def test_the_profile_s_variable_draws_no_warning():
    with running(node_command("risk_predictor")) as process, probing() as probe:
        probe.advertise("/predictions/trajectories", TRAJECTORIES)
        probe.wait_for_subscribers("/predictions/trajectories")
        assert "PROFILES_FILE" not in process.log


@pytest.mark.parametrize("own", ["FASTRTPS_DEFAULT_PROFILES_FILE", "DEFAULT_FASTDDS_PROFILES.xml"])
def test_a_user_s_own_dds_setup_is_left_alone(clean, tmp_path, own):
    if own.endswith(".xml"):
        (tmp_path / own).touch()
    else:
        os.environ[own] = "mine.xml"
    before = dict(os.environ)
    memory._free_dds_payloads()
    assert os.environ == before
