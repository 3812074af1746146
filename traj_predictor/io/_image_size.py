"""The size of a compressed image, from its header, without decoding its pixels."""

import io
import warnings

from PIL.BmpImagePlugin import BmpImageFile
from PIL.Image import DecompressionBombError
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile
from PIL.TiffImagePlugin import TiffImageFile
from PIL.WebPImagePlugin import WebPImageFile

from traj_predictor.core.errors import MessageError

# Not `Image.open`, which applies Pillow's process-wide pixel limit in place of ours.
_READERS = (JpegImageFile, PngImageFile, TiffImageFile, BmpImageFile, WebPImageFile)


def compressed_size(data: memoryview) -> tuple[int, int]:
    """Width and height in pixels. Raises `MessageError`."""
    stream = io.BytesIO(data)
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
