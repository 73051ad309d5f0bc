"""Decodes RVL depth (Wilson, Fast Lossless Depth Image Compression, 2017)."""

import struct

import numpy as np
from numpy.typing import NDArray

from ..errors import InvalidArgumentError

_MAX_SIDE = 4096
_MAX_NIBBLES = 9  # So many hold any count of pixels.


def size_of(data: bytes) -> tuple[int, int]:
    width, height = struct.unpack_from("<II", data.ljust(8, b"\0"))
    if not (0 < width <= _MAX_SIDE and 0 < height <= _MAX_SIDE):
        raise InvalidArgumentError(f"the RVL image is damaged: its size is {width}x{height}")
    return width, height


def _numbers(data: bytes) -> NDArray[np.int64]:
    """Each nibble has three bits of a number, the lowest first, and a bit that says more follow."""
    words = np.frombuffer(data, "<u4", len(data) // 4)
    nibbles = (words[:, None] >> np.arange(28, -1, -4, dtype=np.uint32) & 15).ravel()
    ends = np.flatnonzero(nibbles < 8) + 1
    lengths = np.diff(ends, prepend=0)
    if len(ends) == 0 or lengths.max() > _MAX_NIBBLES:
        raise InvalidArgumentError("the RVL image is damaged")
    starts = ends - lengths
    places = np.arange(ends[-1]) - np.repeat(starts, lengths)
    return np.add.reduceat((nibbles[: ends[-1]] & 7).astype(np.int64) << 3 * places, starts)


def decode(data: bytes) -> NDArray[np.uint16]:
    """The width and the height come first. Then runs of zeros and of differences take turns."""
    width, height = size_of(data)
    numbers = _numbers(data[8 : 8 + 4 * width * height + 8])
    is_read, is_difference = np.zeros(width * height, bool), np.zeros(len(numbers), bool)
    pixel = place = 0
    while pixel < len(is_read):
        if place + 2 > len(numbers):
            raise InvalidArgumentError("the RVL image is cut short")
        zeros, count = numbers[place : place + 2].tolist()
        pixel, place = pixel + zeros + count, place + 2 + count
        if pixel > len(is_read) or place > len(numbers):
            raise InvalidArgumentError("the RVL image is damaged")
        is_read[pixel - count : pixel] = is_difference[place - count : place] = True
    zigzag = numbers[is_difference]
    depth = np.zeros(width * height, np.uint16)
    depth[is_read] = np.cumsum(zigzag >> 1 ^ -(zigzag & 1)) & 0xFFFF
    return depth.reshape(height, width)
