"""The image formats of proto/voxhub/v1/images.proto."""

import io
import threading

import numpy as np
import zstandard
from numpy.typing import NDArray
from PIL import Image

from .errors import InvalidArgumentError

_VALUES = 1 << 16
JPEG_QUALITY = 85
# Pixels at a time. NumPy indexes by words of 64 bits, and so many of those stay in the cache.
_BLOCK = 1 << 15
_local = threading.local()


def _compressor() -> zstandard.ZstdCompressor:
    # The gain is in runs and in the Huffman coding of bytes, so the search for matches is hasty.
    if not hasattr(_local, "compressor"):
        parameters = zstandard.ZstdCompressionParameters.from_level(
            1, hash_log=8, min_match=7, write_content_size=True
        )
        _local.compressor = zstandard.ZstdCompressor(compression_params=parameters)
    compressor: zstandard.ZstdCompressor = _local.compressor
    return compressor


def compress_depth(depth: NDArray[np.uint16]) -> bytes:
    pixels = depth.ravel()
    blocks = [slice(first, first + _BLOCK) for first in range(0, pixels.size, _BLOCK)]
    present = np.zeros(_VALUES, bool)
    for block in blocks:
        present[pixels[block].astype(np.intp)] = True
    palette = np.flatnonzero(present)
    rank_of = np.zeros(_VALUES, np.int16)
    rank_of[palette] = np.arange(palette.size)
    ranks = np.zeros(pixels.size + 1, np.int16)
    for block in blocks:
        rank_of.take(pixels[block], out=ranks[1:][block], mode="wrap")
    steps = ranks[1:] - ranks[:-1]
    codes = (steps + steps) ^ (steps >> 15)
    parts = [
        np.array([palette.size], "<u4"),
        np.diff(palette, prepend=0).astype("<u2"),
        codes.astype(np.uint8),
        (codes >> 8).astype(np.uint8),
    ]
    return _compressor().compress(b"".join(part.data for part in parts))


def decompress_depth(data: bytes, width: int, height: int) -> NDArray[np.uint16]:
    count = width * height
    damaged = InvalidArgumentError(f"the compressed depth is damaged, or not {width}x{height}")
    try:
        if not 0 < zstandard.frame_content_size(data) <= 4 + 2 * (_VALUES + count):
            raise damaged
        plain = zstandard.decompress(data)
    except zstandard.ZstdError as error:
        raise damaged from error
    size = int.from_bytes(plain[:4], "little")
    if len(plain) != 4 + 2 * (size + count):
        raise damaged
    palette = np.frombuffer(plain, "<u2", size, 4).cumsum(dtype=np.uint16)
    low, high = np.frombuffer(plain, np.uint8, offset=4 + 2 * size).reshape(2, count)
    codes = low | high.astype(np.uint16) << 8
    ranks = ((codes >> 1) ^ -(codes & 1)).cumsum(dtype=np.uint16)
    if ranks.max() >= size:
        raise damaged
    depth: NDArray[np.uint16] = palette[ranks].reshape(height, width)
    return depth


def compress_scan(rows: NDArray[np.float32]) -> bytes:
    """The rows are the ranges, or x, y and z, or those and the time."""
    limits = np.iinfo(np.int32)
    steps = np.rint(rows * np.array([[1e3], [1e3], [1e3], [1e5]])[: len(rows)]).ravel()
    steps[np.abs(steps) >= limits.max] = limits.max
    steps[np.isnan(steps)] = limits.min
    changes = np.diff(steps.astype(np.int32), prepend=np.int32(0))
    codes = ((changes << 1) ^ (changes >> 31)).astype("<i4")
    return _compressor().compress(codes.view(np.uint8).reshape(-1, 4).T.tobytes())


def encode_jpeg(rgb: NDArray[np.uint8], quality: int = JPEG_QUALITY, halvings: int = 0) -> bytes:
    file, image = io.BytesIO(), Image.fromarray(rgb)
    (image.reduce(1 << halvings) if halvings else image).save(file, "JPEG", quality=quality)
    return file.getvalue()


def encode_mask(mask: NDArray[np.bool_]) -> bytes:
    file = io.BytesIO()
    Image.fromarray(mask).save(file, "PNG", compress_level=1)
    return file.getvalue()


def open_image(data: bytes) -> Image.Image:
    """A JPEG or a PNG, of which only the header is read so far."""
    try:
        return Image.open(io.BytesIO(data), formats=("JPEG", "PNG"))
    except (OSError, Image.DecompressionBombError) as error:
        raise InvalidArgumentError("the image is no JPEG or PNG file") from error


def decode_color(data: bytes) -> NDArray[np.uint8]:
    try:
        return np.asarray(open_image(data).convert("RGB"))
    except (OSError, SyntaxError) as error:
        raise InvalidArgumentError(f"the image is damaged: {error}") from error
