"""Reads a recording of one camera, so that a test robot needs no parser. It needs the extra
`recordings`.

It takes a folder as `voxhub simulate` and `voxhub-ros convert` write it, and refuses all else. The
other layouts and sensors of docs/formats.md are for `voxhub replay`.
"""

import bisect
import decimal
import heapq
import math
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from PIL import Image
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from . import readings
from .errors import Error, InvalidArgumentError
from .poses import Floats, pose_from
from .robot import Robot
from .sensors import Camera, CameraKind, ColorCamera, DepthNoise, Lens, LensModel, Sensors, Shot

# Samples are sent so long before the frames of their time, as `voxhub replay` does.
_SAMPLE_LEAD_NS = 200_000_000
# A later date is in another unit than seconds.
_MAX_STAMP_S = 9e9
_ADVICE = "`voxhub replay` reads more forms"

_Row = TypeVar("_Row")


def _numbers(fields: list[str]) -> list[float]:
    numbers = [float(field) for field in fields]
    if not all(map(math.isfinite, numbers)):
        raise ValueError("a number is not finite")
    return numbers


def _pose(numbers: list[float]) -> Floats:
    return pose_from(numbers[:3], numbers[3:])


def _table(path: Path, width: int, parse: Callable[[list[str]], _Row]) -> list[tuple[int, _Row]]:
    """Each line has a stamp and `width` more fields. A file that is missing has no rows."""
    rows = []
    text = path.read_text("utf-8-sig", "replace") if path.exists() else ""
    for number, line in enumerate(text.splitlines(), 1):
        if not (fields := line.partition("#")[0].split()):
            continue
        try:
            if len(fields) != 1 + width:
                raise ValueError(f"it has {len(fields)} fields between spaces, and not {1 + width}")
            if abs(_numbers(fields[:1])[0]) > _MAX_STAMP_S:
                raise ValueError("its stamp is not in seconds")
            rows.append((round(decimal.Decimal(fields[0]) * 10**9), parse(fields[1:])))
        except (ValueError, Error) as error:
            raise InvalidArgumentError(f"{path}:{number}: {error}; {_ADVICE}") from None
    return sorted(rows, key=lambda row: row[0])


def _optics(fields: dict[str, Any]) -> tuple[Camera, Lens]:
    width, height, *numbers = _numbers(
        [fields.pop(key) for key in ("width", "height", "fx", "fy", "cx", "cy")]
    )
    camera = Camera(int(width), int(height), *numbers)
    model = LensModel[fields.pop("distortion_model", "radial_tangential").upper()]
    return camera, Lens(tuple(_numbers(fields.pop("distortion", []))), model)


def _sensors(root: dict[str, Any]) -> Sensors:
    """Takes each key that it knows out of `root`."""

    def mount(key: str) -> Floats | None:
        return _pose(_numbers(root.pop(key))) if key in root else None

    fields, color_fields = root.pop("camera"), root.pop("color_camera", {})
    camera, lens = _optics(fields)
    color = None
    if color_fields:
        optics, camera_T_color = _optics(color_fields), mount("camera_T_color")
        color = ColorCamera(
            optics[0], np.eye(4) if camera_T_color is None else camera_T_color, optics[1]
        )
    sensors = Sensors(
        camera,
        float(fields.pop("depth_units_per_m")),
        mount("base_T_camera"),
        mount("camera_T_imu"),
        CameraKind[fields.pop("kind", "structured_light").upper()],
        DepthNoise(**fields.pop("noise")) if "noise" in fields else None,
        lens,
        color,
    )
    if others := [*root, *fields, *color_fields]:
        raise ValueError(f"this reader does not take {', '.join(map(str, others))}")
    return sensors


class Recording:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        """Reads the tables. InvalidArgumentError names the file and the line of a fault."""
        root = Path(folder)
        path = root / "sensors.yaml"
        try:
            self.sensors = _sensors(YAML(typ="safe").load(path) or {})
        except KeyError as key:
            raise InvalidArgumentError(f"{path}: {key} is missing or unknown; {_ADVICE}") from None
        except (AttributeError, Error, OSError, TypeError, ValueError, YAMLError) as error:
            raise InvalidArgumentError(f"{path}: {error}; {_ADVICE}") from None
        self._depths = _table(root / "depth.txt", 1, lambda row: root / row[0])
        if not self._depths:
            raise InvalidArgumentError(f"{root / 'depth.txt'} lists no images; {_ADVICE}")
        self._colors = _table(root / "rgb.txt", 1, lambda row: root / row[0])
        odometry = _table(root / "odometry.txt", 7, lambda row: _pose(_numbers(row)))
        self._odometry = [readings.Odometry(*row) for row in odometry]
        self._imu = [
            readings.Imu(stamp_ns, (n[0], n[1], n[2]), (n[3], n[4], n[5]))
            for stamp_ns, n in _table(root / "imu.txt", 6, _numbers)
        ]

    def __len__(self) -> int:
        return len(self._depths)

    def __iter__(self) -> Iterator[readings.Reading]:
        """Yields frames and samples in the order in which to send them."""
        frames = (
            readings.Frame(stamp, [self._shot(stamp, path)], []) for stamp, path in self._depths
        )
        return heapq.merge(frames, self._odometry, self._imu, key=_sending_ns)

    def play(self, robot: Robot) -> None:
        """Sends all as fast as the robot takes it, so that should have `replay=True`."""
        for reading in self:
            readings.send_or_raise(reading, robot)

    def _shot(self, stamp_ns: int, path: Path) -> Shot:
        depth = _image(path)
        if depth.mode not in ("I", "I;16"):
            raise InvalidArgumentError(f"{path} is not 16-bit greyscale; {_ADVICE}")
        units = np.asarray(depth).astype(np.uint16)
        after = bisect.bisect(self._colors, stamp_ns, key=lambda row: row[0])
        near = self._colors[max(after - 1, 0) : after + 1]
        near = [row for row in near if abs(row[0] - stamp_ns) <= readings.MAX_RECORDED_COLOR_LAG_NS]
        if not near:
            return Shot(0, stamp_ns, units)
        color_ns, file = min(near, key=lambda row: abs(row[0] - stamp_ns))
        image = _image(file)
        color = file.read_bytes() if image.format == "JPEG" else np.asarray(image.convert("RGB"))
        return Shot(0, stamp_ns, units, color, color_stamp_ns=color_ns)


def _sending_ns(reading: readings.Reading) -> int:
    return reading.stamp_ns - (0 if isinstance(reading, readings.Frame) else _SAMPLE_LEAD_NS)


def _image(path: Path) -> Image.Image:
    try:
        with Image.open(path) as image:
            image.load()
            return image
    except (OSError, ValueError) as error:
        raise InvalidArgumentError(f"cannot read {path}: {error}") from None
