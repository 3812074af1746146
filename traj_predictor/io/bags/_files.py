"""The storage files of a bag: which there are, and opening one, also if it is packed."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

from traj_predictor.core.errors import InputError
from traj_predictor.core.files import read_yaml
from traj_predictor.io._zstd import zstd
from traj_predictor.io.bags._mcap import MCAP_MAGIC, Mcap
from traj_predictor.io.bags._sqlite import SQLITE_MAGIC, Sqlite
from traj_predictor.io.bags._storage import Storage, StorageError

METADATA = "metadata.yaml"
STORAGE_OF_SUFFIX = {".mcap": "mcap", ".db3": "sqlite3"}

_PACKED = ".zstd"
# rosbag2 names the parts NAME_0.mcap, or in its newest versions 0_NAME_2026_01_31-12_00_00.mcap.
_NUMBER = r"(?P<number>0|[1-9]\d{0,4})"
_PART_NAMES = (
    re.compile(rf"{_NUMBER}_(?P<bag>.+)_\d{{4}}_\d\d_\d\d-\d\d_\d\d_\d\d"),
    re.compile(rf"(?P<bag>.+)_{_NUMBER}"),
)
_OTHER_CONTENTS = {
    b"#ROSBAG": "it is a ROS 1 bag: convert it with `rosbags-convert`",
    b"version https://git-lfs": "it is a Git LFS pointer: run `git lfs pull`",
}


def storage_of(file: Path) -> str | None:
    """`mcap` or `sqlite3`, for a packed file too."""
    return STORAGE_OF_SUFFIX.get(Path(file.name.lower().removesuffix(_PACKED)).suffix)


def storage_files(path: Path) -> list[Path]:
    """Those of a folder in their order, or the one given. Its metadata may list some that are gone."""
    if not path.is_dir():
        return [path] if path.is_file() and storage_of(path) else []
    names = sorted(file.name for file in path.iterdir() if storage_of(file) and file.name[0] != ".")
    # Playing a packed bag leaves its unpacked files beside it: the packed name sorts later, and wins.
    present = {name.removesuffix(_PACKED): name for name in names}
    listed = {name.removesuffix(_PACKED): name for name in _listed_names(path)}
    if present.keys() & listed.keys():
        chosen = {
            plain: name if name in names else present.get(plain, name) for plain, name in listed.items()
        }
        bags = {part[0] for part in map(_part, listed) if part}
        unlisted = {
            plain: name
            for plain, name in present.items()
            if plain not in listed and (part := _part(plain)) and part[0] in bags
        }
        if not unlisted:
            return [path / name for name in chosen.values()]
        present = chosen | unlisted
    return [path / present[plain] for plain in sorted(present, key=lambda plain: (len(plain), plain))]


def gaps(files: list[Path]) -> list[str]:
    """Where the numbers in the names of a folder's files show that parts are missing."""
    parts = sorted((*part, file) for file in files if (part := _part(file.name)))
    found = [
        f"what lies between {first.name} and {second.name} is missing"
        for (bag, before, first), (other, after, second) in pairwise(parts)
        if bag == other and after - before > 1
    ]
    if parts:
        (name, _), number, file = parts[0]
        # A recorder that deletes its oldest parts says so in the metadata.
        if number and name == file.parent.resolve().name and not _listed_names(file.parent):
            found.insert(0, f"what lies before {file.name} is missing")
    return found


def shortfall(folder: Path, count: int) -> list[str]:
    """Whether the metadata counts more than these messages. Nothing else shows an unlisted last part."""
    stated = _metadata(folder).get("message_count")
    if isinstance(stated, int) and stated > count:
        return [f"{METADATA} counts {stated} messages, and the files hold {count}"]
    return []


@contextmanager
def opened(file: Path) -> Iterator[Storage]:
    """One file, whose first bytes tell its format. A packed one is unpacked into a temporary folder."""
    with ExitStack() as stack:
        plain = file
        if file.suffix.lower() == _PACKED:
            plain = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="traj_predictor-")), "bag")
            _unpack(file, plain)
        yield stack.enter_context(closing(_format_of(plain)(plain, file.name)))


def _format_of(file: Path) -> type[Mcap | Sqlite]:
    with file.open("rb") as stream:
        head = stream.read(64)
    if head.startswith((MCAP_MAGIC, SQLITE_MAGIC)):
        return Mcap if head.startswith(MCAP_MAGIC) else Sqlite
    causes = (cause for start, cause in _OTHER_CONTENTS.items() if head.startswith(start))
    raise StorageError(next(causes, "it is neither an MCAP nor a SQLite file" if head else "it is empty"))


def _metadata(folder: Path) -> dict[str, Any]:
    with suppress(InputError, KeyError, TypeError):  # the metadata is not needed
        return {**read_yaml(folder / METADATA)["rosbag2_bagfile_information"]}
    return {}


def _listed_names(folder: Path) -> list[str]:
    with suppress(KeyError, TypeError):
        return [Path(name).name for name in _metadata(folder)["relative_file_paths"]]
    return []


def _part(name: str) -> tuple[tuple[str, str], int] | None:
    """The name and suffix of the bag that a file is a part of, and the part's number."""
    plain = Path(name.removesuffix(_PACKED))
    found = next(filter(None, (pattern.fullmatch(plain.stem) for pattern in _PART_NAMES)), None)
    return ((found["bag"], plain.suffix), int(found["number"])) if found else None


def _unpack(file: Path, plain: Path) -> None:
    with zstd.open(file) as source:
        try:
            # Of a file that was cut off, the storage reads what it can, and reports the rest.
            with plain.open("wb") as target, suppress(EOFError):
                while block := source.read1(2**20):
                    target.write(block)
        except zstd.ZstdError as error:
            raise StorageError(f"it is no intact zstd file ({error})") from error
        except OSError as error:
            place = f"{plain.parents[1]} ({error.strerror})"
            raise InputError(f"cannot unpack {file} into {place}: set TMPDIR to a larger disk") from error
