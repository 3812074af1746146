"""What the two storage formats have in common."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Protocol

from rosbags.typesys.msg import normalize_msgtype


class StorageError(Exception):
    """A file cannot be read. The text gives the cause, and the fix if there is one."""


@dataclass(frozen=True)
class Channel:
    """One topic in one file. Its definition is not looked at unless its messages are read."""

    topic: str
    type_name: str
    encoding: str  # of the messages
    definition: bytes
    definition_encoding: str
    count: int

    @property
    def is_cdr(self) -> bool:
        """Whether its messages are serialised as ROS 2 does it."""
        return self.encoding.lower() in ("cdr", "")

    @property
    def type(self) -> str:
        """Such as `nav_msgs/msg/Odometry`. It names any encoding but CDR, so that no input takes it."""
        if not self.is_cdr:
            return f"{self.type_name or 'no type'} in {self.encoding}"
        name = self.type_name.replace("::", "/")
        return normalize_msgtype(name) if name.count("/") == 1 else name


class Storage(Protocol):
    """One open file."""

    channels: dict[int, Channel]  # those with messages
    loss: str  # what is known to be lost, if anything

    def messages(self, channels: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        """Each one's channel, time of recording in ns, and bytes. Several iterations may run at once."""

    def close(self) -> None:
        """Let go of the file."""
