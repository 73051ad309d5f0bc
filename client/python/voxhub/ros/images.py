"""Reads Image and CompressedImage messages."""

import re
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import codecs
from ..errors import InvalidArgumentError
from ..sensors import Color
from . import color, rvl
from .messages import Message

# Depth in metres is rounded to this. It reaches 13 m, which is past what the server uses.
FLOAT_UNITS_PER_M = 5000

_DEPTH_TYPES = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4"}
_PNG = b"\x89PNG"


def _is_compressed(message: Message) -> bool:
    return hasattr(message, "format")


def _is_rvl(message: Message) -> bool:
    return _is_compressed(message) and "rvl" in message.format


def encoding_of(message: Message) -> str:
    return str(
        message.format.split(";")[0].strip() if _is_compressed(message) else message.encoding
    )


def is_depth(message: Message) -> bool:
    if encoding_of(message) in _DEPTH_TYPES:
        return True
    # A PNG's depth in bits is at this place.
    return (
        _is_compressed(message)
        and _file_of(message).startswith(_PNG)
        and _file_of(message)[24:25] == b"\x10"
    )


def is_color(message: Message) -> bool:
    """It may yet have an encoding that cannot be read."""
    if _is_compressed(message):
        return bytes(message.data[:4]).startswith((_PNG, b"\xff\xd8")) and not is_depth(message)
    return not is_depth(message) and not encoding_of(message).startswith(("16", "32", "64"))


def is_readable_color(message: Message) -> bool:
    return _is_compressed(message) or color.standard_name(message.encoding) is not None


def is_in_metres(message: Message) -> bool:
    return encoding_of(message) == "32FC1"


def size_of(message: Message) -> tuple[int, int]:
    if _is_rvl(message):
        return rvl.size_of(bytes(message.data[12:20]))
    if _is_compressed(message):
        return _opened(message).size  # type: ignore[no-any-return]
    return int(message.width), int(message.height)


def _file_of(message: Message) -> bytes:
    """compressedDepth puts 12 bytes before its PNG."""
    data = bytes(message.data)
    return data[12:] if data[12:16] == _PNG else data


def _opened(message: Message) -> Any:
    return codecs.open_image(_file_of(message))


def _pixels(message: Message, kind: str, channels: int, rows: int = 0) -> NDArray[Any]:
    dtype = np.dtype((">" if message.is_bigendian else "<") + kind)
    width, height = size_of(message)
    height = rows or height
    row_bytes = width * channels * dtype.itemsize
    step = message.step or row_bytes
    if (
        step < row_bytes
        or len(message.data) < step * (height - 1) + row_bytes
        or not width * height
    ):
        raise InvalidArgumentError(
            f"{len(message.data)} bytes in rows of {step} are not {width}x{height} of "
            f"{message.encoding}"
        )
    strides = (step, channels * dtype.itemsize, dtype.itemsize)
    return np.ndarray(
        (height, width, channels), dtype, np.ascontiguousarray(message.data).data, strides=strides
    )


def _png_values(message: Message) -> NDArray[Any]:
    image = _opened(message)
    if not image.mode.startswith("I"):
        raise InvalidArgumentError(f"'{message.format}' holds no 16-bit PNG, and so no depth")
    try:
        return np.asarray(image)
    except (OSError, SyntaxError) as error:
        raise InvalidArgumentError(f"the image is damaged: {error}") from error


def _decompressed_depth(message: Message) -> NDArray[Any]:
    values = rvl.decode(bytes(message.data[12:])) if _is_rvl(message) else _png_values(message)
    if not is_in_metres(message):
        return values
    scale, offset = struct.unpack_from("<ff", bytes(message.data[:12]), 4)  # Of inverse depth.
    with np.errstate(all="ignore"):
        return np.where(values > 0, scale / (values - offset), 0)


def depth_of(message: Message) -> NDArray[np.uint16]:
    """Floats come in FLOAT_UNITS_PER_M, and integers as they are."""
    if _is_compressed(message):
        values = _decompressed_depth(message)
    elif message.encoding in _DEPTH_TYPES:
        values = _pixels(message, _DEPTH_TYPES[message.encoding], 1)[:, :, 0]
    else:
        raise InvalidArgumentError(f"'{message.encoding}' is not one of {', '.join(_DEPTH_TYPES)}")
    if values.dtype.kind == "f":
        with np.errstate(all="ignore"):
            units = np.rint(values * FLOAT_UNITS_PER_M)
        values = np.where((units > 0) & (units < 65535), units, 0)
    return values.astype(np.uint16)


def usual_metres(message: Message) -> float:
    """The median of raw float depth, also of what `depth_of` leaves out; 0 for any other."""
    if _is_compressed(message) or not is_in_metres(message):
        return 0
    values = _pixels(message, "f4", 1)
    readings = values[np.isfinite(values) & (values > 0)]
    return float(np.median(readings)) if readings.size else 0


def color_of(message: Message) -> Color:
    """A JPEG file stays as it is."""
    if _is_compressed(message):
        file = _file_of(message)
        if bayer := re.match(r"bayer_([rgb]{4})8; .* compressed (bayer.*|mono8)?$", message.format):
            return color.demosaic(codecs.decode_color(file)[:, :, 0], bayer[1])
        return file if _opened(message).format == "JPEG" else codecs.decode_color(file)
    if (name := color.standard_name(message.encoding)) is None:
        raise InvalidArgumentError(f"'{message.encoding}' is not one of {color.NAMES}")

    def read(channels: int, rows: int) -> color.Rgb:
        if not name.endswith("16"):
            return _pixels(message, "u1", channels, rows)
        return np.asarray(_pixels(message, "u2", channels, rows) >> 8, np.uint8)

    if name[0] in "uyn" and (message.width % 2 or message.height < 2):
        raise InvalidArgumentError(f"an image of {message.encoding} needs an even width")
    return color.to_rgb(name, message.height, read)
