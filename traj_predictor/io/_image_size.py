"""The size of a compressed image, from its header, without decoding its pixels."""

import io
import warnings
from typing import Any

from PIL.BmpImagePlugin import BmpImageFile
from PIL.Image import DecompressionBombError
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile
from PIL.TiffImagePlugin import TiffImageFile
from PIL.WebPImagePlugin import WebPImageFile

from traj_predictor.core.errors import MessageError

# Not `Image.open`, which applies Pillow's process-wide pixel limit in place of ours.
_READERS = (JpegImageFile, PngImageFile, TiffImageFile, BmpImageFile, WebPImageFile)


class _Uncopied(io.RawIOBase):
    """A file in memory. `io.BytesIO` would copy all of it, and only its header is read."""

    def __init__(self, data: memoryview) -> None:
        self._data, self._position = data, 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max((0, self._position, len(self._data))[whence] + offset, 0)
        return self._position

    def read(self, size: int = -1) -> bytes:
        part = bytes(self._data[self._position : None if size < 0 else self._position + size])
        self._position += len(part)
        return part


def compressed_size(data: memoryview) -> tuple[int, int]:
    """Width and height in pixels. Raises `MessageError`."""
    stream: Any = _Uncopied(data)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"PIL\.")  # about its limit, or damaged metadata
        for reader in _READERS:
            stream.seek(0)
            try:
                return reader(stream).size
            except DecompressionBombError as error:  # the WebP reader has that limit too, far above ours
                raise MessageError(f"the image is too large: {error}") from error
            except Exception:  # Pillow's errors share no narrower base
                continue
    raise MessageError("its data is cut short, damaged, or not a JPEG, PNG, TIFF, BMP or WebP image")
