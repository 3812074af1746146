"""Reading ROS 2 bags: MCAP and SQLite alike, split, compressed or cut off."""

import errno
import logging
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rosbags.typesys.store import Typestore

from traj_predictor.core.errors import InputError, MessageError
from traj_predictor.io._zstd import ZSTD_MAGIC, decompressed
from traj_predictor.io.bags._files import METADATA, gaps, opened, shortfall, storage_files, storage_of
from traj_predictor.io.bags._files import STORAGE_OF_SUFFIX as STORAGE_OF_SUFFIX
from traj_predictor.io.bags._storage import Channel, Storage, StorageError
from traj_predictor.io.bags._types import DEFINITION_ENCODINGS, embedded_store
from traj_predictor.io.definitions import typestore

_log = logging.getLogger(__name__)
# These have one layout in all of ROS 2, so a bad definition of them is no reason to stop.
_IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")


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
        # CDR begins with a zero, so this is from `--compression-mode message`.
        return decompressed(self.stored) if self.stored[:4] == ZSTD_MAGIC else self.stored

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
        channels: list[Channel] = []
        refusals = []
        for file in files:
            with ExitStack() as stack:
                try:
                    storage = stack.enter_context(opened(file))
                except InputError:
                    raise
                except Exception as error:  # damaged files surface as errors of several libraries
                    refusals.append(self._refusal(file, error))
                    self.damage.append(f"{file.name} {'cannot be read' if file.exists() else 'is missing'}")
                    continue
                self._files.append(file)
                channels += storage.channels.values()
                self.damage += filter(None, [storage.loss])
                if len(files) == 1:
                    self._only, self._stack = storage, stack.pop_all()
        if self.damage and not channels:
            self._stack.close()
            raise (
                refusals[0]
                if refusals
                else self._refusal(files[0], f"{self.damage[0]}, and no whole message is left")
            )
        if channels and not any(each.is_cdr for each in channels):
            self._stack.close()
            raise self._refusal(files[0], _other_encodings(channels))
        if self.path.is_dir():
            self.damage += gaps(files)
            self.damage = self.damage or shortfall(self.path, sum(each.count for each in channels))
        counts: Counter[tuple[str, str]] = Counter()
        for each in channels:
            counts[each.topic, each.type] += each.count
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
            with self._readable(file), self._open(file) as storage:
                wanted = {
                    number: (each.topic, each.type, self._store(each))
                    for number, each in storage.channels.items()
                    if each.topic in topics and each.is_cdr
                }
                for number, time, data in storage.messages(wanted) if wanted else ():
                    topic, message_type, store = wanted[number]
                    if not isinstance(time, int) or not isinstance(data, bytes) or not 0 <= time < 2**63:
                        raise ValueError(f"a record of {topic} has no time or no bytes")
                    yield Recorded(topic, time, message_type, data, store)

    def _listed_files(self) -> list[Path]:
        with self._readable(self.path):
            if not self.path.exists():
                raise InputError(f"there is no bag at {self.path}")
            if files := storage_files(self.path):
                return files
        if (self.path / METADATA).is_file():
            raise InputError(f"{self.path} has a {METADATA}, but no .mcap or .db3 file")
        hint = "give its folder, or its .mcap or .db3 file"
        if self.path.suffix == ".bag":
            hint = "convert it with `rosbags-convert`"
        raise InputError(f"{self.path} is no ROS 2 bag: {hint}")

    def _open(self, file: Path) -> AbstractContextManager[Storage]:
        return opened(file) if self._only is None else nullcontext(self._only)

    def _store(self, channel: Channel) -> Typestore:
        """The bag's own definition of a type where it has one, and else ours."""
        named = f"{channel.type}, the type of {channel.topic}"
        if channel.definition.strip() and channel.definition_encoding in DEFINITION_ENCODINGS:
            try:
                return embedded_store(channel.type, channel.definition, channel.definition_encoding)
            except Exception as error:  # the parser's errors have no common base class
                if channel.type not in _IMAGE_TYPES:
                    cause = f"an unusable definition of {named}: {_brief(error)}"
                    raise InputError(f"{self.path} has {cause}") from error
        store = typestore(channel.type)
        if channel.type not in store.fielddefs:
            raise InputError(f"{self.path} has no definition of {named}")
        return store

    @contextmanager
    def _readable(self, file: Path) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise self._refusal(file, error) from error

    def _refusal(self, file: Path, cause: Exception | str) -> InputError:
        if isinstance(cause, OSError) and cause.errno not in (None, errno.EINVAL):  # as after a bad offset
            words = str(cause.strerror)
        elif isinstance(cause, StorageError):
            words = str(cause)
        else:
            tool = "mcap recover" if storage_of(file) == "mcap" else "sqlite3 FILE .recover"
            words = f"it is damaged ({_brief(cause) or type(cause).__name__}): try `{tool}`"
        return InputError(f"cannot read the bag {file}: {words}")


def _other_encodings(channels: list[Channel]) -> StorageError:
    encodings = sorted({each.encoding for each in channels})
    hint = ": convert the ROS 1 bag with `rosbags-convert`" if "ros1" in encodings else ""
    return StorageError(
        f"its messages are encoded as {_brief(', '.join(encodings))}, not as ROS 2's CDR{hint}"
    )


def _brief(cause: object) -> str:
    return " ".join(str(cause).split())[:200]
