"""An MCAP file, by its index where that is complete, and otherwise from front to back."""

import os
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from mcap import records
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.stream_reader import StreamReader, breakup_chunk
from mcap.summary import Summary

from traj_predictor.io.bags._storage import Channel, StorageError

MCAP_MAGIC = b"\x89MCAP0\r\n"

_RECORD = struct.Struct("<BQ")  # its kind and its length
_COMPRESSIONS = ("", "lz4", "zstd")


class Mcap:
    """A `Storage`. A file that was cut off is read as far as its records are whole."""

    def __init__(self, path: Path, name: str) -> None:
        """`name` is what the user calls the file."""
        self._path = path
        with path.open("rb") as stream:
            stream.seek(-len(MCAP_MAGIC), os.SEEK_END)
            closed = stream.read() == MCAP_MAGIC
            summary = _complete_summary(stream) if closed else None
        self.loss = "" if closed else f"{name} was cut off"
        self._closed, self._indexed = closed, bool(summary and summary.chunk_indexes)
        if summary and summary.statistics:
            counts = summary.statistics.channel_message_counts
            for chunk in summary.chunk_indexes:
                _check_compression(chunk.compression)
        else:
            summary, counts = self._scanned()
        self.channels = {
            number: _channel(summary, number, count) for number, count in counts.items() if count
        }

    def messages(self, channels: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        found = self._by_index(channels) if self._indexed else self._records()
        for each in found:
            if isinstance(each, records.Message) and each.channel_id in channels:
                yield each.channel_id, each.log_time, each.data

    def close(self) -> None:
        """Each iteration opens and closes the file itself."""

    def _by_index(self, channels: Collection[int]) -> Iterator[records.McapRecord]:
        topics = {self.channels[number].topic for number in channels}
        with self._path.open("rb") as stream:
            for _, _, message in SeekingReader(stream, validate_crcs=True).iter_messages(topics):
                yield message

    def _records(self) -> Iterator[records.McapRecord]:
        """In the file's order. The library's own reader would hold every message, to sort them."""
        with self._path.open("rb") as stream:
            end, complete = _end_of_data(stream)
            if self._closed and not complete:
                raise ValueError(f"no whole record begins at byte {end}")
            stream.seek(len(MCAP_MAGIC))
            found = StreamReader(stream, skip_magic=True, emit_chunks=True).records
            while stream.tell() < end:
                record = next(found)
                if isinstance(record, records.Chunk):
                    _check_compression(record.compression)
                    yield from breakup_chunk(record, validate_crc=True)
                else:
                    yield record

    def _scanned(self) -> tuple[Summary, dict[int, int]]:
        """The schemas and channels, and each channel's number of messages."""
        summary, counts = Summary(), Counter[int]()
        for record in self._records():
            if isinstance(record, records.Message):
                counts[record.channel_id] += 1
            elif isinstance(record, records.Channel):
                summary.channels[record.id] = record
            elif isinstance(record, records.Schema):
                summary.schemas[record.id] = record
        return summary, counts


def _complete_summary(stream: BinaryIO) -> Summary | None:
    """None unless it describes and counts every channel: a writer may leave out any part of it."""
    stream.seek(0)
    with suppress(Exception):  # a damaged summary fails in any way, and the messages do not need it
        summary = SeekingReader(stream).get_summary()
        if summary and summary.statistics:
            counts = summary.statistics.channel_message_counts
            indexed = {number for chunk in summary.chunk_indexes for number in chunk.message_index_offsets}
            schemas = {summary.channels[number].schema_id for number in {*counts, *indexed}}
            if sum(counts.values()) == summary.statistics.message_count and schemas <= {0, *summary.schemas}:
                return summary
    return None


def _channel(summary: Summary, number: int, count: int) -> Channel:
    if number not in summary.channels:
        raise ValueError(f"it has messages of the channel {number}, but not that channel")
    channel = summary.channels[number]
    schema = summary.schemas.get(channel.schema_id, records.Schema(id=0, name="", encoding="", data=b""))
    return Channel(channel.topic, schema.name, channel.message_encoding, schema.data, schema.encoding, count)


def _check_compression(name: str) -> None:
    if name not in _COMPRESSIONS:
        raise StorageError(f"its chunks are compressed with {name[:20]!r}, and we read only lz4 and zstd")


def _end_of_data(stream: BinaryIO) -> tuple[int, bool]:
    """The position past the last whole record, and whether the writer ended the data there."""
    size, last, end = stream.seek(0, os.SEEK_END), len(MCAP_MAGIC), len(MCAP_MAGIC)
    while stream.seek(end) + _RECORD.size <= size:
        kind, length = _RECORD.unpack(stream.read(_RECORD.size))
        if not kind:  # a power cut leaves zeros, which may begin within the record before
            return last, False
        if kind in (Opcode.DATA_END, Opcode.FOOTER):
            return end, True
        if end + _RECORD.size + length > size:
            break
        last, end = end, end + _RECORD.size + length
    return end, False
