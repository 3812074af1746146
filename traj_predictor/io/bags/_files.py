"""The storage files of a bag: which there are, and opening one, also if it is packed or was cut off."""

import copy
import os
import shutil
import struct
import sys
import tempfile
from collections.abc import Collection, Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from rosbags.interfaces import Connection
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from traj_predictor.core.errors import InputError, MessageError
from traj_predictor.core.files import read_yaml
from traj_predictor.core.limits import MAX_MESSAGE_BYTES

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

METADATA = "metadata.yaml"
STORAGE_OF_SUFFIX = {".mcap": "mcap", ".db3": "sqlite3"}

_PACKED = ".zstd"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"  # CDR begins with a zero
_MCAP_MAGIC = b"\x89MCAP0\r\n"
_MCAP_RECORD = struct.Struct("<BQ")  # its kind and its length


class Mcap(McapReader):
    """Also reads a file that lacks its index, as far as its records are whole."""

    cut_off = False

    def open(self) -> None:
        with self.path.open("rb") as stream:
            began = stream.read(len(_MCAP_MAGIC)) == _MCAP_MAGIC
            self.cut_off = began and stream.seek(-len(_MCAP_MAGIC), os.SEEK_END) >= 0
            self.cut_off = self.cut_off and stream.read() != _MCAP_MAGIC
        if not self.cut_off:
            super().open()
            return
        with ExitStack() as stack:
            self.bio = stack.enter_context(self.path.open("rb"))
            self.data_start = len(_MCAP_MAGIC)
            self.data_end = self._end_of_whole_records()
            self.meta_scan()
            stack.pop_all()
        counts = self.statistics.channel_message_counts if self.statistics else {}
        self.connections = [each._replace(msgcount=counts.get(each.id, 0)) for each in self.connections]

    def messages(
        self, connections: Collection[Connection], start: int | None = None, stop: int | None = None
    ) -> Generator[tuple[Connection, int, bytes], None, None]:
        if self.chunks:
            yield from super().messages(connections, start, stop)
            return
        scan = copy.copy(self)  # with a position of its own in the file
        with self.path.open("rb") as scan.bio:
            yield from scan.messages_scan(connections, start, stop)

    def _end_of_whole_records(self) -> int:
        assert self.bio is not None
        size, last, end = self.bio.seek(0, os.SEEK_END), self.data_start, self.data_start
        while self.bio.seek(end) + _MCAP_RECORD.size <= size:
            kind, length = _MCAP_RECORD.unpack(self.bio.read(_MCAP_RECORD.size))
            if not kind:  # a power cut leaves zeros, which may begin within the record before
                return last
            if end + _MCAP_RECORD.size + length > size:
                break
            last, end = end, end + _MCAP_RECORD.size + length
        return end


Storage = Mcap | Sqlite3Reader


def storage_of(file: Path) -> str | None:
    """`mcap` or `sqlite3`, for a packed file too."""
    return STORAGE_OF_SUFFIX.get(Path(file.name.lower().removesuffix(_PACKED)).suffix)


def storage_files(path: Path) -> list[Path]:
    """Those of a folder in their order, or the one given. Its metadata may list some that are gone."""
    if not path.is_dir():
        return [path] if path.is_file() and storage_of(path) else []
    present = {file.name for file in path.iterdir() if storage_of(file) and file.name[0] != "."}
    with suppress(InputError, KeyError, TypeError):  # the metadata is not needed
        content = read_yaml(path / METADATA)["rosbag2_bagfile_information"]
        listed = [Path(name).name for name in content["relative_file_paths"]]
        if present & set(listed):
            return [path / name for name in dict.fromkeys(listed)]
    # Playing a packed bag leaves its unpacked files beside it.
    names = [name for name in present if name + _PACKED not in present]
    return [path / name for name in sorted(names, key=lambda name: (len(name.removesuffix(_PACKED)), name))]


@contextmanager
def opened(file: Path) -> Iterator[Storage]:
    """One file. A packed one is unpacked into a temporary folder for that time."""
    with ExitStack() as stack:
        kind = Mcap if storage_of(file) == "mcap" else Sqlite3Reader
        packed = file.suffix == _PACKED
        # SQLite is given the path as a URI, in which these three mean something else.
        if packed or (kind is Sqlite3Reader and set(str(file)) & set("?#%")):
            plain = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="traj_predictor-")), "bag")
            if packed:
                _unpack(file, plain)
            else:
                plain.symlink_to(file.resolve())
            file = plain
        storage = kind(file)
        storage.open()
        stack.callback(storage.close)
        yield storage


def unpacked_message(data: bytes) -> bytes:
    """The CDR of a message that may have been recorded with `--compression-mode message`."""
    if data[:4] != _ZSTD_MAGIC:
        return data
    decompressor = zstd.ZstdDecompressor()
    try:
        data = decompressor.decompress(data, MAX_MESSAGE_BYTES)
    except zstd.ZstdError as error:
        raise MessageError("its compressed bytes are damaged") from error
    if not decompressor.eof:
        raise MessageError(f"it is cut short, or unpacks to more than {MAX_MESSAGE_BYTES >> 20} MB")
    return data


def _unpack(file: Path, plain: Path) -> None:
    with zstd.open(file) as source:
        try:
            with plain.open("wb") as target:
                shutil.copyfileobj(source, target)
        except OSError as error:
            place = f"{plain.parents[1]} ({error.strerror})"
            raise InputError(f"cannot unpack {file} into {place}: set TMPDIR to a larger disk") from error
