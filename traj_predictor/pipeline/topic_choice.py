"""Which of a bag's topics feeds each input."""

import logging
from collections.abc import Mapping, Sequence

from traj_predictor.core.errors import InputError
from traj_predictor.io.bags.reader import BagReader, Topic
from traj_predictor.pipeline._image_topics import image_candidates
from traj_predictor.pipeline._tf_topics import TF_INPUTS, tf_topics
from traj_predictor.pipeline.families import STAGES, topic_list
from traj_predictor.pipeline.inputs import INPUT_TYPES
from traj_predictor.pipeline.settings import Settings
from traj_predictor.pipeline.setup import GROUND_TRACKS_TOPIC, OVERLAY_TOPIC, STAGE_INPUTS, inputs_of

_log = logging.getLogger(__name__)
# Autoware, RealSense cameras and Nav2 have several topics for these optional inputs. These are used.
_USUAL_TOPICS = {
    "signals": ("/perception/traffic_light_recognition/traffic_signals",),
    "depth": tuple(
        f"/aligned_depth_to_color/image_raw{transport}"
        for transport in ("", "/compressedDepth", "/compressed")
    ),
    "plan": ("/planning/trajectory", "/planning/scenario_planning/trajectory", "/plan"),
}


def topics_for_stages(
    bag: BagReader, settings: Settings, stages: Sequence[str], given: Mapping[str, str]
) -> dict[str, str]:
    """`choose_topics` for these stages, or for all if none is named. Refuses a bag without their tracks."""
    if unknown := [stage for stage in stages if stage not in STAGES]:
        raise InputError(f"there is no stage '{unknown[0]}': the stages are {', '.join(STAGES)}")
    if "risk" in stages and "agent" not in stages:
        raise InputError(
            "the risk stage works on the agent stage's trajectories: choose the stages agent,risk"
        )
    running = [stage for stage in STAGES if stage in (stages or STAGE_INPUTS)]
    inputs = dict.fromkeys(name for stage in running for name in inputs_of(stage, settings))
    given = {"objects": ",".join(settings.object_topics), **given} if settings.object_topics else given
    images = image_candidates(bag, inputs.keys() - given.keys())
    topics = choose_topics(bag.topics, list(inputs), given, images)
    if ("objects", GROUND_TRACKS_TOPIC) in feeds(topics) and "boxes" not in topics:
        raise InputError(f"{GROUND_TRACKS_TOPIC} are the lifted boxes, so they need boxes and the box stage")
    if set(stages) == set(STAGES):
        needed = ["boxes", "objects"]
    elif "box" in stages:
        needed = ["boxes"]
    elif stages and not (running == ["heatmap"] and settings.heatmap.homography):
        needed = ["objects"]
    else:
        needed = ["boxes", "objects"]
    if not any(name in topics for name in needed):
        types = ", ".join(dict.fromkeys(each for name in needed for each in INPUT_TYPES[name]))
        hint = "; to lift boxes instead, add the box stage" if needed == ["objects"] else ""
        raise InputError(
            f"{bag.path} has no topic with tracked {' or '.join(needed)} ({types}): "
            f"it holds {listed(bag.topics)}{hint}"
        )
    return topics


def choose_topics(
    present: Mapping[str, Topic],
    inputs: Sequence[str],
    given: Mapping[str, str],
    offered: Mapping[str, list[str]] | None = None,
) -> dict[str, str]:
    """Each input's topic, if it has one: the given one (none if empty), or the only one that fits.

    `objects` may be given several, with commas between. `offered` are the candidates of those inputs whose
    type does not tell.
    """
    if unknown := [name for name in given if name not in INPUT_TYPES]:
        raise InputError(
            f"--topic: there is no input '{unknown[0]}': the inputs are {', '.join(INPUT_TYPES)}"
        )
    chosen: dict[str, str] = {}
    ambiguous = []
    for name in sorted(inputs, key=lambda name: name in TF_INPUTS):  # TF goes by the others' namespace
        if name in given:
            named = topic_list(given[name]) if name == "objects" else filter(None, [given[name]])
            checked = dict.fromkeys(_checked(name, topic, present) for topic in named)
            candidates = [",".join(checked)] if checked else []
        elif offered and name in offered:
            candidates = offered[name]
        else:
            candidates = [topic for topic, held in present.items() if _fits(name, topic, held.type, inputs)]
            if name in TF_INPUTS:
                candidates = _nearest_tf(name, candidates, {**given, **chosen})
        if len(candidates) > 1 and name in _USUAL_TOPICS:
            candidates = _usual_topic(name, candidates)
        if len(candidates) > 1:
            ambiguous.append(f"{name} ({', '.join(sorted(candidates))})")
        elif candidates:
            chosen[name] = candidates[0]
    if ambiguous:
        raise InputError(
            f"several topics fit {' and '.join(ambiguous)}: choose with --topic INPUT=/NAME, "
            "or none with --topic INPUT= (for a launch file: INPUT:=/NAME, or INPUT:=none)"
            + ". Several topics of objects are joined with objects=/FIRST,/SECOND"
            * any(each.startswith("objects") for each in ambiguous)
        )
    return {name: chosen[name] for name in inputs if name in chosen}


def feeds(topics: Mapping[str, str]) -> list[tuple[str, str]]:
    """Each input with each of its chosen topics."""
    return [(name, topic) for name, chosen in topics.items() for topic in topic_list(chosen)]


def listed(present: Mapping[str, Topic]) -> str:
    """The topics and their types, for a message."""
    return ", ".join(f"{topic} ({held.type})" for topic, held in sorted(present.items())) or "no messages"


def _fits(name: str, topic: str, message_type: str, inputs: Sequence[str]) -> bool:
    if message_type not in INPUT_TYPES[name] or topic.endswith((GROUND_TRACKS_TOPIC, OVERLAY_TOPIC)):
        return False
    if name in ("tf", "tf_static"):
        return topic.endswith("tf_static") == (name == "tf_static")
    # The box stage passes their 3D boxes on, where there are any.
    return not (name == "objects" and message_type in INPUT_TYPES["boxes"] and "boxes" in inputs)


def _usual_topic(name: str, candidates: list[str]) -> list[str]:
    """The usual one of several topics, in any namespace, or none: they are never a reason to refuse."""
    for usual in _USUAL_TOPICS[name]:
        found = [usual] if usual in candidates else [topic for topic in candidates if topic.endswith(usual)]
        if len(found) == 1:
            return found
    names = ", ".join(sorted(candidates))
    _log.warning(
        "several topics hold %s (%s), so none is used: choose with --topic %s=/NAME", name, names, name
    )
    return []


def _nearest_tf(name: str, candidates: list[str], others: Mapping[str, str]) -> list[str]:
    """Of several robots' TF topics, the one beside the other TF topic, or nearest above the tracks."""
    for other in (*TF_INPUTS, "boxes", "objects", "odom"):
        namespace = others.get(other, "").rpartition("/")[0]
        for topic in tf_topics(name, namespace)[:-1]:
            if topic in candidates:
                return [topic]
    # The global one only if no other could be the robot's own.
    own = [topic for topic in candidates if topic.endswith(f"/{name}")]
    return own if own == [f"/{name}"] else candidates


def _checked(name: str, topic: str, present: Mapping[str, Topic]) -> str:
    if name == "objects" and topic == GROUND_TRACKS_TOPIC and f"/{topic}" not in present:
        return topic  # the box stage's, as in the nodes
    topic = topic if topic in present else "/" + topic.lstrip("/")
    if topic not in present:
        raise InputError(f"the bag has no messages on {topic}: it holds {listed(present)}")
    if present[topic].type not in INPUT_TYPES[name]:
        raise InputError(
            f"{topic} is a {present[topic].type}, and {name} takes {', '.join(INPUT_TYPES[name])}"
        )
    return topic
