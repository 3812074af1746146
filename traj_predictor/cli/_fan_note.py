"""The line that explains the fan baseline above several data sets' tables."""

from typing import Any


def fan_note(fan: dict[str, Any]) -> str:
    """What the `fan` of a result is."""
    return (
        f"Fan: {fan['modes']} fixed path(s) around constant velocity, which is the likeliest. "
        f"Tuned on {fan['tuned_on']}"
    )
