"""Turns the raw encodings of ROS images into RGB."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

Rgb = NDArray[np.uint8]
# It takes a count of channels and of rows, and returns so much of an image as 8 bits.
Read = Callable[[int, int], Rgb]

# These are the count of channels, and the places of red, green and blue.
_CHANNELS = {
    "rgb": (3, [0, 1, 2]),
    "bgr": (3, [2, 1, 0]),
    "rgba": (4, [0, 1, 2]),
    "bgra": (4, [2, 1, 0]),
    "mono": (1, [0, 0, 0]),
}
_ALIASES = {
    **{"8uc1": "mono8", "8uc3": "bgr8", "8uc4": "bgra8", "16uc3": "bgr16", "16uc4": "bgra16"},
    **{"yuv422": "uyvy", "yuv422_yuy2": "yuyv", "yuy2": "yuyv"},
}
_KNOWN = re.compile(r"(rgba?|bgra?|bayer_(rggb|bggr|gbrg|grbg))(8|16)|mono8|uyvy|yuyv|nv(12|21|24)")
NAMES = "rgb8, bgr8, rgba8, bgra8, mono8, Bayer's, yuv422, yuv422_yuy2, nv12, nv21, nv24"


def standard_name(encoding: str) -> str | None:
    name = _ALIASES.get(encoding.lower(), encoding.lower())
    return name if _KNOWN.fullmatch(name) else None


def _from_yuv(luma: Rgb, u: Rgb, v: Rgb) -> Rgb:
    size = luma.shape[1], luma.shape[0]
    planes = [Image.fromarray(np.ascontiguousarray(plane)).resize(size) for plane in (luma, u, v)]
    return np.asarray(Image.merge("YCbCr", planes).convert("RGB"))


def demosaic(raw: Rgb, pattern: str) -> Rgb:
    """Each colour is interpolated bilinearly between the pixels that have it."""

    def blurred(plane: NDArray[Any]) -> NDArray[Any]:
        padded = np.pad(plane.astype(np.uint16), 1)
        rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
        return np.asarray(rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:])

    v, u = np.indices(raw.shape)
    letters = np.array(list(pattern))[2 * (v % 2) + u % 2]
    planes = [
        np.where(has, raw, blurred(raw * has) // np.maximum(blurred(has), 1))
        for has in (letters == letter for letter in "rgb")
    ]
    return np.dstack(planes).astype(np.uint8)


def to_rgb(name: str, height: int, read: Read) -> Rgb:
    """`name` is a standard name."""
    if name.startswith("bayer_"):
        return demosaic(read(1, height)[:, :, 0], name[6:10])
    if name in ("uyvy", "yuyv"):
        luma, chroma = read(2, height).transpose(2, 0, 1)[:: 1 if name == "yuyv" else -1]
        return _from_yuv(luma, chroma[:, ::2], chroma[:, 1::2])
    if name.startswith("nv"):
        planes = read(1, 3 * height if name == "nv24" else height + height // 2)[:, :, 0]
        chroma = planes[height:].reshape(height if name == "nv24" else height // 2, -1)
        first, second = chroma[:, ::2], chroma[:, 1::2]
        return _from_yuv(planes[:height], *((second, first) if name == "nv21" else (first, second)))
    count, order = _CHANNELS[name.rstrip("0123456789")]
    pixels = read(count, height)
    return pixels if order == [*range(count)] else pixels.take(order, axis=2)
