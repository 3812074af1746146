"""Checking that an installed message type is the one that we serialise."""

from typing import Any

from rosbags.interfaces import Nodetype

from traj_predictor.core.errors import InputError
from traj_predictor.io.definitions import typestore
from traj_predictor.nodes.messages import message_class


def check_layout(name: str) -> None:
    """Refuse a type that is missing, has other fields, or bounds a list, as Autoware's did until 2023."""
    package = name.partition("/")[0]
    try:
        installed = message_class(name).get_fields_and_field_types()
    except ImportError as error:
        raise InputError(f"cannot publish {name}: install and source {package}") from error
    fields: list[tuple[str, Any]] = typestore(name).fielddefs[name][1]
    if list(installed) != [field for field, _ in fields]:
        raise InputError(f"the installed {name} has other fields than we know: {', '.join(installed)}")
    for field, (kind, detail) in fields:
        if kind == Nodetype.SEQUENCE:
            if "," in installed[field] or not installed[field].startswith("sequence<"):
                raise InputError(
                    f"the installed {name} bounds `{field}` ({installed[field]}), which paths would outgrow: "
                    f"update {package}"
                )
            kind, detail = detail[0]
        if kind == Nodetype.NAME and str(detail).startswith(package):
            check_layout(str(detail))
