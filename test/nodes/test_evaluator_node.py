"""The `evaluator` node, with real DDS."""

import runpy
import signal

import pytest

from support.live import Status, advertise, installed, node_command, probing, running
from support.scoring import FILTERS, short_drive
from traj_predictor.core.predictions import Predictions
from traj_predictor.datasets.scenes.to_bag import write_drive
from traj_predictor.evaluation.scoring.scorer import Scorer
from traj_predictor.evaluation.scoring.summary import flattened, overview
from traj_predictor.io.bags.reader import BagReader
from traj_predictor.pipeline.replay import Replay
from traj_predictor.pipeline.settings import load_settings


def test_the_live_scores_are_those_of_a_replay(cli, tmp_path):
    drive, predictions = tmp_path / "drive", tmp_path / "predictions"
    write_drive(short_drive(3.2), drive)
    assert cli("replay", drive, "--out", predictions, *FILTERS).output
    settings = load_settings(
        overrides=dict(each.split("=")[1:] for each in FILTERS) | {"scoring.horizon": 1.2}
    )
    scorer = Scorer(settings)
    with BagReader(drive) as bag:
        # Topics keep no order among each other, so here and below the predictions come last.
        for time, event in sorted(
            Replay(bag, settings).events(), key=lambda each: isinstance(each[1], Predictions)
        ):
            scorer.add(event, time)
    scorer.catch_up()
    expected = {stage: dict(flattened(overview(result))) for stage, result in scorer.results.items()}

    outputs = [f"/predictions/{name}" for name in ("boxes", "trajectories", "heatmaps")]
    inputs = ["/tf_static", "/odom", "/camera_info", "/predictions/ground_tracks"]
    with running(node_command("evaluator", "scoring.horizon:=1.2")), probing() as probe:
        arrays = probe.listen("/predictions/scores", "diagnostic_msgs/msg/DiagnosticArray")
        status = Status(probe, "evaluator")
        status.wait_for("message", "start that predictor")
        for path in (drive, predictions):
            advertise(probe, path)
        probe.wait_for_subscribers(*inputs, *outputs)
        for topics in (inputs, outputs):
            for path in (drive, predictions):
                with BagReader(path) as bag:
                    for recorded in bag.messages(topics):
                        probe.publish(recorded.topic, bytes(recorded.data))
            for name in ("odom", "camera_info", "ground_tracks"):
                status.wait_for(f"{name}_received", "32")

        def live():
            return {
                each.name: {item.key: item.value for item in each.values}
                for array in arrays[-1:]
                for each in array.status
            }

        def counts(stages):
            return {stage: int(values["predictions"]) for stage, values in stages.items()}

        probe.wait_for(lambda: counts(live()) == counts(expected), "all the scores")
    assert set(expected) == {"box", "agent", "heatmap"}
    for stage, figures in expected.items():
        assert figures["windows"] > 20
        assert live()[stage].keys() == figures.keys()
        for key in ("windows", "ade", "ade_interval.high", "constant_velocity.fde", "kalman.fde"):
            assert float(live()[stage][key]) == pytest.approx(figures[key], rel=1e-3), (stage, key)
    assert "constant velocity" in arrays[-1].status[0].message


def test_the_installed_command_can_be_imported_by_a_dask_worker():
    assert runpy.run_path(str(installed("bin/traj-predictor")), run_name="__mp_main__")
    assert not signal.pthread_sigmask(signal.SIG_BLOCK, [])
