"""A SQLite file of rosbag2, in any version of its tables.

The reader of rosbags parses every topic's QoS and definition as it opens a file, so any topic could stop it.
"""

import sqlite3
from collections.abc import Collection, Iterator
from pathlib import Path

from traj_predictor.io.bags._storage import Channel, StorageError

SQLITE_MAGIC = b"SQLite format 3\0"


class Sqlite:
    """A `Storage`."""

    def __init__(self, path: Path, name: str) -> None:
        """`name` is what the user calls the file."""
        log = path.with_name(f"{name}-wal")
        unwritten = log.is_file() and log.stat().st_size
        self.loss = f"the last messages are still in {log.name}" if unwritten else ""
        # As immutable, the file needs no lock and gets no journal beside it.
        uri = f"{path.resolve().as_uri()}?mode=ro&immutable=1"
        self._database = sqlite3.connect(uri, uri=True, check_same_thread=False)
        self._database.text_factory = lambda text: text.decode(errors="replace")
        try:
            self.channels = self._channels()
        except BaseException:
            self.close()
            raise

    def messages(self, channels: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        wanted = f"topic_id IN ({', '.join('?' * len(channels))})"
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE {wanted} ORDER BY timestamp, id"
        return self._database.execute(query, tuple(channels))

    def close(self) -> None:
        self._database.close()

    def _channels(self) -> dict[int, Channel]:
        ask = self._database.execute
        tables = {name for (name,) in ask("SELECT name FROM sqlite_master WHERE type = 'table'")}
        if not {"topics", "messages"} <= tables:
            raise StorageError(self.loss or "it is a SQLite database, but not one of rosbag2")
        definitions = {}
        if "message_definitions" in tables:  # from Iron on
            rows = ask(
                "SELECT topic_type, CAST(encoded_message_definition AS BLOB), encoding "
                "FROM message_definitions ORDER BY id DESC"
            )
            definitions = {name: (text, str(encoding)) for name, text, encoding in rows if text}
        counts = dict(ask("SELECT topic_id, count(*) FROM messages GROUP BY topic_id"))
        return {
            number: Channel(
                str(topic), str(name), str(encoding), *definitions.get(name, (b"", "")), counts[number]
            )
            for number, topic, name, encoding in ask(
                "SELECT id, name, type, serialization_format FROM topics"
            )
            if number in counts
        }
