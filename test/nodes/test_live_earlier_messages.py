"""A publisher of Foxy's vision_msgs, whose bytes differ from the installed type's under the same name."""

import pytest

from support.autoware import START
from support.earlier_messages import BOXES, OBJECTS, detections_cdr
from support.live import node_command, probing, running


@pytest.mark.parametrize(
    ("node", "topic", "kind", "output", "answer"),
    [
        ("box_predictor", "/boxes", BOXES, "/predictions/boxes", "BoxPredictionArray"),
        ("agent_predictor", "/objects", OBJECTS, "/predictions/trajectories", "TrajectoryArray"),
    ],
)
def test_each_layout_keeps_its_ids_and_classes(node, topic, kind, output, answer):
    with running(node_command(node)), probing() as probe:
        answers = probe.listen(output, f"traj_predictor/msg/{answer}")
        probe.advertise(topic, kind)
        probe.wait_for(lambda: probe.node.count_publishers(output), "the node")
        probe.wait_for_subscribers(topic)
        for frame, version in enumerate(("foxy", "current", "galactic", "foxy")):
            probe.publish(topic, detections_cdr(version, kind, START + frame * 10**8))
            probe.wait_for(lambda frame=frame: len(answers) > frame, "an answer")
    assert [(list(each.ids), list(each.labels)) for each in answers] == [(["7", "8"], ["pedestrian"] * 2)] * 4
