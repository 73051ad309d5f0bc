"""From a robot's images to the fields of their messages. It follows client/frame_encoding.cc."""

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import codecs
from ._reduction import halve_depth, halved_side, round_depth
from ._requests import Fields, check_shape, stamp
from .errors import InvalidArgumentError
from .sensors import Camera, CameraKind, Color, Depth, DepthNoise, Scan, Sensors

# The server assumes the same.
_USUAL_NOISE = {
    CameraKind.STRUCTURED_LIGHT: DepthNoise(0.001, 0.002),
    CameraKind.STEREO: DepthNoise(0.002, 0.006),
    CameraKind.ACTIVE_STEREO: DepthNoise(0.001, 0.004),
    CameraKind.TIME_OF_FLIGHT: DepthNoise(0.004, 0.0005),
}
_MAX_RANGE_M = 10
_MAX_SCAN_READINGS = 1_000_000


class Quality(NamedTuple):
    """This is how one camera's images are encoded. The default loses nothing of the depth."""

    depth_halvings: int = 0
    depth_sigmas: float = 0  # A reading is rounded by up to this share of the camera's noise.
    color_halvings: int = 0
    jpeg_quality: int = codecs.JPEG_QUALITY
    transcodes: bool = False  # Colour that comes as a file is decoded, and encoded anew.


class Images(NamedTuple):
    """This is what one camera gives to a frame. Its fields are those of a Shot."""

    camera: int
    stamp_ns: int
    depth: Depth | None
    color: Color | None
    mask: ArrayLike | None
    color_stamp_ns: int | None


def _image(encoding: str, camera: Camera, data: bytes, halvings: int = 0) -> Fields:
    width, height = (halved_side(side, halvings) for side in (camera.width, camera.height))
    return {"encoding": encoding, "width": width, "height": height, "data": data}


def _depth(depth: Any, s: Sensors, quality: Quality) -> Fields:
    check_shape("depth", depth.shape, s.camera)
    units = s.depth_units_per_m
    if depth.dtype.kind == "f":
        if not quality.depth_sigmas or _MAX_RANGE_M * units >= 65535:
            return _image("DEPTH_FLOAT32", s.camera, depth.astype("<f4", copy=False).tobytes())
        # NaN becomes 0, and infinity 65535.
        scaled = np.fmin(np.fmax(depth, 0, dtype=np.float32), 65535 / units)
        depth = (scaled * units + 0.5).astype(np.uint16)
    if depth.dtype.name != "uint16":
        raise InvalidArgumentError(
            f"the depth is {depth.dtype}; it must be uint16, or floats in metres"
        )
    for before in range(quality.depth_halvings):
        depth = halve_depth(depth, before)
    if share := quality.depth_sigmas:
        noise = s.noise or _USUAL_NOISE[s.kind]
        depth = round_depth(
            depth, share * noise.floor_m * units, share * noise.growth_per_m / units
        )
    data = codecs.compress_depth(depth)
    return _image("DEPTH_PALETTE_ZSTD", s.camera, data, quality.depth_halvings)


def _color(color: Color, camera: Camera, quality: Quality) -> Fields:
    if isinstance(color, bytes):
        image = codecs.open_image(color)
        check_shape("colour", (image.height, image.width), camera)
        # What cannot be decoded is sent as it is, and the server says what is wrong with it.
        with contextlib.suppress(InvalidArgumentError):
            if quality.transcodes:
                return _color(codecs.decode_color(color), camera, quality)
        return _image("COLOR_PNG" if image.format == "PNG" else "COLOR_JPEG", camera, color)
    rgb = np.asarray(color)
    check_shape("colour", rgb.shape, camera, 3)
    if rgb.dtype != np.uint8:
        raise InvalidArgumentError(f"the colour is {rgb.dtype}; it must be uint8")
    data = codecs.encode_jpeg(rgb, quality.jpeg_quality, quality.color_halvings)
    return _image("COLOR_JPEG", camera, data, quality.color_halvings)


def _mask(mask: ArrayLike, camera: Camera) -> Fields:
    check_shape("mask", np.shape(mask), camera)
    return _image("MASK_PNG", camera, codecs.encode_mask(np.not_equal(mask, 0)))


def encode_scan(scan: Scan) -> Fields:
    readings = np.asarray(scan.readings_m, np.float32)
    if readings.size == 0 or readings.ndim == 0 or readings.shape[1:] not in ((), (3,)):
        raise InvalidArgumentError(
            f"the scan has the shape {readings.shape}; ranges need (N,), and points (N, 3)"
        )
    count, rows = len(readings), np.atleast_2d(readings.T)
    if count > _MAX_SCAN_READINGS:
        raise InvalidArgumentError(
            f"the scan has too many points: {count}, of at most {_MAX_SCAN_READINGS}"
        )
    if scan.times_s is not None:
        if len(rows) == 1 or np.shape(scan.times_s) != (count,):
            raise InvalidArgumentError("only points have times, and then each has one")
        rows = np.vstack([rows, np.asarray(scan.times_s, np.float32)])
    if scan.scanner < 0:
        raise InvalidArgumentError(f"there is no scanner {scan.scanner}; they count from 0")
    table = {"width": count, "height": len(rows), "data": codecs.compress_scan(rows)}
    return {
        "scanner": scan.scanner,
        "stamp_ns": stamp(scan.stamp_ns),
        "readings": table | {"encoding": "SCAN_DELTA_ZSTD"},
    }


def encode(
    cameras: Sequence[Images], sensors: Sensors, qualities: Sequence[Quality] = ()
) -> Fields:
    """Returns the fields of a Frame. `qualities` has one for each of the sensors' cameras."""

    def fields_of(images: Images) -> Fields:
        camera, stamp_ns, depth, color, mask, color_stamp_ns = images
        s = (sensors, *sensors.others)[camera]
        quality = qualities[camera] if qualities else Quality()
        return {
            "stamp_ns": stamp(stamp_ns),
            "depth": None if depth is None else _depth(np.asarray(depth), s, quality),
            "color": None if color is None else _color(color, s.color_camera, quality),
            "color_stamp_ns": None if color_stamp_ns is None else stamp(color_stamp_ns),
            "mask": None if mask is None else _mask(mask, s.camera),
        }

    return fields_of(cameras[0]) | {
        "others": [{"camera": other.camera} | fields_of(other) for other in cameras[1:]],
        "reduced": any(q.depth_halvings or q.color_halvings for q in qualities),
    }
