"""The risk to and from our message, and as Nav2's speed limit."""

from typing import Any

import numpy as np

from traj_predictor.core.risk import Contacts, Risk
from traj_predictor.io.fields import Outgoing, flat, header, shaped, stamp_of

CONTACT_RISK = "traj_predictor/msg/ContactRisk"
SPEED_LIMIT = "nav2_msgs/msg/SpeedLimit"

_NO_LIMIT = 0.0


def read_risk(message: Any) -> Risk:
    """A ContactRisk as NumPy arrays."""
    count, steps = len(message.ids), len(message.probabilities)
    contacts = Contacts(
        ids=list(message.ids),
        probabilities=shaped(message, "agent_probabilities", count),
        times=shaped(message, "times", count),
        places=shaped(message, "places", count, 2),
        positions=shaped(message, "positions", count, 2),
        missed=shaped(message, "missed", count) > 0,
    )
    return Risk(
        stamp=stamp_of(message),
        frame=message.header.frame_id,
        speed_limit=message.speed_limit,
        limited=message.limited,
        unknown=message.unknown or ("" if steps else "empty"),
        step=message.step,
        probabilities=shaped(message, "probabilities", steps),
        path=shaped(message, "path", steps, 3),
        headings=shaped(message, "headings", steps),
        contacts=contacts,
        missing_inputs=tuple(message.missing_inputs),
    )


def risk_message(risk: Risk) -> Outgoing:
    """A ContactRisk."""
    contacts = risk.contacts
    fields = {
        "header": header(risk.stamp, risk.frame),
        "unknown": risk.unknown,
        "probability": np.nan if risk.probability is None else risk.probability,
        "speed_limit": float(risk.speed_limit),
        "limited": bool(risk.limited),
        "missing_inputs": list(risk.missing_inputs),
        "step": risk.step,
        "probabilities": flat(risk.probabilities),
        "path": risk.path.ravel(),
        "headings": flat(risk.headings),
        "ids": contacts.ids,
        "agent_probabilities": flat(contacts.probabilities),
        "times": flat(contacts.times),
        "places": contacts.places.ravel(),
        "positions": contacts.positions.ravel(),
        "missed": contacts.missed,
    }
    return Outgoing(CONTACT_RISK, fields)


def speed_limit_message(risk: Risk) -> Outgoing:
    """A SpeedLimit in m/s. Without a limit it is 0: some controllers would speed up to any other value."""
    limit = float(risk.speed_limit) if risk.limited else _NO_LIMIT
    return Outgoing(
        SPEED_LIMIT, {"header": header(risk.stamp, risk.frame), "percentage": False, "speed_limit": limit}
    )
