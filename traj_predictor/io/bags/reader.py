"""Reading ROS 2 bags: MCAP and SQLite alike, split, compressed or cut off."""

import logging
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rosbags.interfaces import MessageDefinition
from rosbags.typesys.store import Typestore

from traj_predictor.core.errors import InputError, MessageError
from traj_predictor.io.bags._files import (
    METADATA,
    Mcap,
    Storage,
    opened,
    storage_files,
    storage_of,
    unpacked_message,
)
from traj_predictor.io.bags._files import STORAGE_OF_SUFFIX as STORAGE_OF_SUFFIX
from traj_predictor.io.bags._types import embedded_store
from traj_predictor.io.definitions import typestore

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Topic:
    """What a bag holds under one name. Of several types, this is the commonest."""

    type: str
    count: int


@dataclass(frozen=True)
class Recorded:
    """One message of a bag."""

    topic: str
    time: int  # ns, when it was recorded
    type: str
    stored: bytes  # perhaps compressed
    store: Typestore

    @property
    def data(self) -> bytes:
        """Its CDR. Raises `MessageError`."""
        return unpacked_message(self.stored)

    def message(self) -> Any:
        """The message, with the attributes that it has in rclpy. Raises `MessageError`."""
        data = self.data
        try:
            return self.store.deserialize_cdr(data, self.type)
        except Exception as error:  # generated code fails on bad bytes in any way
            raise MessageError(f"cannot deserialise the message as {self.type}") from error


class BagReader:
    """A bag's folder, with or without its metadata.yaml, or one of its files. Use it in a `with`.

    Of a split bag, one file is open at a time.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.parent if path.name == METADATA else path
        self.topics: dict[str, Topic] = {}  # those with messages
        self.damage: list[str] = []  # what was lost, file by file
        self._files: list[Path] = []  # those that can be read
        self._only: Storage | None = None  # stays open
        self._stack = ExitStack()

    def __enter__(self) -> "BagReader":
        files = self._listed_files()
        counts: Counter[tuple[str, str]] = Counter()
        refusals = []
        for file in files:
            with ExitStack() as stack:
                try:
                    storage = stack.enter_context(opened(file))
                except InputError:
                    raise
                except Exception as error:  # damaged files surface as errors of several libraries
                    refusals.append(self._refusal(error))
                    self.damage.append(f"{file.name} {'cannot be read' if file.exists() else 'is missing'}")
                    continue
                self._note(file, storage, counts)
                if len(files) == 1:
                    self._only, self._stack = storage, stack.pop_all()
        if self.damage and not counts:
            self._stack.close()
            raise refusals[0] if refusals else self._refusal("no complete message is left")
        for (topic, message_type), count in sorted(counts.items(), key=lambda item: -item[1]):
            commoner = self.topics.get(topic, Topic(message_type, 0))
            self.topics[topic] = Topic(commoner.type, commoner.count + count)
        if self.partial:
            _log.warning("%s is partial (%s): reading what is intact", self.path, "; ".join(self.damage))
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def partial(self) -> bool:
        """Whether some of the recording is lost, so that `messages` gives only what is intact."""
        return bool(self.damage)

    @property
    def storage(self) -> str:
        """`mcap` or `sqlite3`."""
        return storage_of(self._files[0]) or "sqlite3"

    def messages(self, topics: Collection[str]) -> Iterator[Recorded]:
        """The messages of these topics, in the order in which they were recorded."""
        for file in self._files:
            with self._readable(), self._open(file) as storage:
                connections = [each for each in storage.connections if each.topic in topics and each.msgcount]
                stores = {each.id: self._store(each.topic, each.msgtype, each.msgdef) for each in connections}
                for each, time, data in storage.messages(connections) if connections else ():
                    if not isinstance(time, int) or not isinstance(data, bytes) or not 0 <= time < 2**63:
                        raise ValueError(f"a record of {each.topic} has no time or no bytes")
                    yield Recorded(each.topic, time, each.msgtype, data, stores[each.id])

    def _listed_files(self) -> list[Path]:
        if not self.path.exists():
            raise InputError(f"there is no bag at {self.path}")
        if files := storage_files(self.path):
            return files
        hint = "give its folder, or its .mcap or .db3 file"
        if self.path.suffix == ".bag":
            hint = "convert it with `rosbags-convert`"
        raise InputError(f"{self.path} is no ROS 2 bag: {hint}")

    def _note(self, file: Path, storage: Storage, counts: Counter[tuple[str, str]]) -> None:
        self._files.append(file)
        for each in storage.connections:
            if each.msgcount:
                counts[str(each.topic), str(each.msgtype)] += each.msgcount
        log = file.with_name(f"{file.name}-wal")
        if isinstance(storage, Mcap) and storage.cut_off:
            self.damage.append(f"{file.name} was cut off")
        elif log.is_file() and log.stat().st_size:
            self.damage.append(f"the last messages are still in {log.name}")

    def _open(self, file: Path) -> AbstractContextManager[Storage]:
        return opened(file) if self._only is None else nullcontext(self._only)

    def _store(self, topic: str, message_type: str, definition: MessageDefinition) -> Typestore:
        """The bag's own definition of a type where it has one, and else ours."""
        named = f"{message_type}, the type of {topic}"
        if not definition.data:
            store = typestore(message_type)
            if message_type not in store.fielddefs:
                raise InputError(f"{self.path} has no definition of {named}")
            return store
        try:
            return embedded_store(message_type, definition)
        except Exception as error:  # the parser's errors have no common base class
            raise InputError(f"{self.path} has an unusable definition of {named}: {_brief(error)}") from error

    @contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise self._refusal(error) from error

    def _refusal(self, cause: object) -> InputError:
        return InputError(
            f"cannot read the bag {self.path} ({_brief(cause)}): "
            "if its recording was cut off, try `ros2 bag reindex` or `mcap recover`"
        )


def _brief(cause: object) -> str:
    return " ".join(str(cause).split())[:200]
