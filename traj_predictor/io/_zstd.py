"""zstd, which the standard library has from Python 3.14."""

import sys

from traj_predictor.core.errors import MessageError
from traj_predictor.core.limits import MAX_MESSAGE_BYTES

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def decompressed(data: bytes | memoryview) -> bytes:
    """The content of one frame. Raises `MessageError`."""
    decompressor = zstd.ZstdDecompressor()
    try:
        content = decompressor.decompress(data, MAX_MESSAGE_BYTES)
    except zstd.ZstdError as error:
        raise MessageError("its compressed bytes are damaged") from error
    if not decompressor.eof:
        raise MessageError(f"it is cut short, or unpacks to more than {MAX_MESSAGE_BYTES >> 20} MB")
    return content
