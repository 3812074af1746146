"""Reading ROS 2 bags, MCAP and SQLite alike."""

import re
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rosbags.interfaces import Connection, MessageDefinitionFormat
from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from traj_predictor.core.errors import InputError, MessageError
from traj_predictor.io.definitions import typestore

STORAGE_OF_SUFFIX = {".mcap": "mcap", ".db3": "sqlite3"}


@dataclass(frozen=True)
class Topic:
    """What a bag holds under one name."""

    type: str
    count: int


@dataclass(frozen=True)
class Recorded:
    """One message of a bag."""

    topic: str
    time: int  # ns, when it was recorded
    type: str
    data: bytes  # CDR
    store: Typestore

    def message(self) -> Any:
        """The message, with the attributes that it has in rclpy."""
        try:
            return self.store.deserialize_cdr(self.data, self.type)
        except Exception as error:  # generated code fails on bad bytes in any way
            raise MessageError(f"its bytes are no {self.type}") from error


class BagReader:
    """A bag's folder, with or without its metadata.yaml, or one of its files. Use it in a `with`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.topics: dict[str, Topic] = {}  # those with messages
        self._readers: list[Reader] = []
        self._stack = ExitStack()

    def __enter__(self) -> "BagReader":
        with self._readable(), ExitStack() as stack:
            self._readers = [stack.enter_context(Reader(part)) for part in self._parts()]
            self._stack = stack.pop_all()
        for connection in self._connections():
            before = self.topics.get(connection.topic, Topic(connection.msgtype, 0))
            if connection.msgcount and before.type == connection.msgtype:
                self.topics[connection.topic] = Topic(connection.msgtype, before.count + connection.msgcount)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def storage(self) -> str:
        """`mcap` or `sqlite3`."""
        files = [self.path] if self.path.is_file() else self.path.iterdir()
        return "mcap" if any(".mcap" in file.suffixes for file in files) else "sqlite3"

    def messages(self, topics: Collection[str]) -> Iterator[Recorded]:
        """The messages of these topics, in the order in which they were recorded."""
        stores = {each.msgtype: self._store(each) for each in self._connections() if each.topic in topics}
        with self._readable():
            for reader in self._readers:
                connections = [each for each in reader.connections if each.topic in topics]
                for connection, time, data in reader.messages(connections) if connections else ():
                    yield Recorded(
                        connection.topic, time, connection.msgtype, data, stores[connection.msgtype]
                    )

    def _connections(self) -> list[Connection]:
        return [connection for reader in self._readers for connection in reader.connections]

    def _parts(self) -> list[Path]:
        if not self.path.exists():
            raise InputError(f"there is no bag at {self.path}")
        if self.path.name == "metadata.yaml":
            self.path = self.path.parent
        if self.path.suffix in STORAGE_OF_SUFFIX and self.path.is_file():
            return [self.path]
        if (self.path / "metadata.yaml").is_file():
            return [self.path]
        files = [file for file in self.path.glob("*") if file.suffix in STORAGE_OF_SUFFIX]
        if not files:
            hint = (
                "convert it with `rosbags-convert`"
                if self.path.suffix == ".bag"
                else "give its folder, or its .mcap or .db3 file"
            )
            raise InputError(f"{self.path} is no ROS 2 bag: {hint}")
        return sorted(files, key=lambda file: (len(file.stem), file.stem))

    def _store(self, connection: Connection) -> Typestore:
        """The bag's own definition of a type where it has one, and else ours."""
        definition = connection.msgdef
        if definition.format == MessageDefinitionFormat.NONE or not definition.data:
            store = typestore(connection.msgtype)
        else:
            store = get_typestore(Stores.EMPTY)
            with self._readable():
                if definition.format == MessageDefinitionFormat.MSG:
                    store.register(get_types_from_msg(definition.data, connection.msgtype))
                else:
                    parts = re.split(r"={80}\nIDL: .*\n", definition.data)
                    store.register(
                        {
                            name: fields
                            for part in parts
                            if part.strip()
                            for name, fields in get_types_from_idl(part).items()
                        }
                    )
        if connection.msgtype not in store.fielddefs:
            raise InputError(
                f"{self.path} has no definition of {connection.msgtype}, the type of {connection.topic}"
            )
        return store

    @contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # damaged files surface as errors of several libraries
            raise InputError(
                f"cannot read the bag {self.path} ({' '.join(str(error).split())[:200]}): "
                "if its recording was cut off, try `ros2 bag reindex` or `mcap recover`"
            ) from error
