"""Writes a recording folder, in the layout of docs/formats.md."""

import contextlib
import csv
import dataclasses
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from PIL import Image

from .. import codecs
from ..errors import AlreadyExistsError
from ..poses import Floats, quaternion_of
from ..readings import MAX_RECORDED_COLOR_LAG_NS, Frame, Imu, Joints, Odometry, Reading
from ..sensors import Camera, Lens, LensModel, Scan, Scanner, ScannerKind, Sensors, Shot


def format_stamp(stamp_ns: int) -> str:
    seconds, rest = divmod(abs(stamp_ns), 1_000_000_000)
    text = f"{'-' * (stamp_ns < 0)}{seconds}.{rest:09d}"
    return text.removesuffix("000")


def pose_numbers(pose: Floats) -> list[float]:
    return [*pose[:3, 3].tolist(), *quaternion_of(pose).tolist()]


def _optics(camera: Camera, lens: Lens) -> dict[str, Any]:
    fields = dataclasses.asdict(camera)
    if lens.coefficients:
        fields["distortion"] = list(lens.coefficients)
    if lens.model == LensModel.EQUIDISTANT:
        fields["distortion_model"] = "equidistant"
    return fields


def _as_text(name: str) -> str:
    """A spreadsheet would take some names for formulas."""
    return "'" * name.startswith(tuple("=+-@\t\r")) + " ".join(name.splitlines())


def _camera_folder(place: int) -> str:
    return f"camera_{place}" if place else "."


def _scanner_keys(scanners: Sequence[Scanner]) -> list[str]:
    kinds = [scanner.kind.name.lower() for scanner in scanners]
    counts = [kinds[: place + 1].count(kind) for place, kind in enumerate(kinds)]
    return [kind + f"_{count}" * (count > 1) for kind, count in zip(kinds, counts, strict=True)]


def _sensors_yaml(s: Sensors) -> str:
    fields: dict[str, Any] = {}
    mounts = {"scanner_T_imu": s.camera_T_imu}
    if s.has_camera:
        fields["camera"] = _optics(s.camera, s.lens) | {
            "depth_units_per_m": s.depth_units_per_m,
            "kind": s.kind.name.lower(),
        }
        mounts = {"base_T_camera": s.base_T_camera, "camera_T_imu": s.camera_T_imu}
    for key, scanner in zip(_scanner_keys(s.scanners), s.scanners, strict=True):
        names = ["min_range_m", "max_range_m"]
        if scanner.kind == ScannerKind.LASER:
            names += ["min_angle_rad", "max_angle_rad", "sweep_s"]
        fields[key] = {name: getattr(scanner, name) for name in names}
        mounts[f"base_T_{key}"] = scanner.base_T_scanner
    if s.color:
        fields["color_camera"] = _optics(s.color.camera, s.color.lens)
        mounts["camera_T_color"] = s.color.camera_T_color
    fields |= {key: pose_numbers(mount) for key, mount in mounts.items() if mount is not None}
    if s.others:
        fields["other_cameras"] = [_camera_folder(place + 1) for place in range(len(s.others))]
    return "".join(
        f"{key}: {json.dumps(value).replace(chr(34), '')}\n" for key, value in fields.items()
    )


class _Writer(contextlib.ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        self._tables: dict[str, tuple[TextIO, set[int]]] = {}

    def row(self, name: str, stamp_ns: int, *fields: object) -> bool:
        """Returns whether its stamp is new."""
        if name not in self._tables:
            self._tables[name] = self.enter_context(self._path(name).open("w")), set()
        file, stamps = self._tables[name]
        if stamp_ns in stamps:
            return False
        stamps.add(stamp_ns)
        print(format_stamp(stamp_ns), *fields, file=file)
        return True

    def shot(self, shot: Shot) -> None:
        folder, stamp = _camera_folder(shot.camera), format_stamp(shot.stamp_ns)
        if not self.row(f"{folder}/depth.txt", shot.stamp_ns, f"depth/{stamp}.png"):
            return
        Image.fromarray(shot.depth).save(
            self._path(f"{folder}/depth/{stamp}.png"), compress_level=1
        )
        if shot.color is None:
            return
        color_ns = shot.stamp_ns if shot.color_stamp_ns is None else shot.color_stamp_ns
        if abs(color_ns - shot.stamp_ns) > MAX_RECORDED_COLOR_LAG_NS:
            color_ns = shot.stamp_ns
        stamp = format_stamp(color_ns)
        if self.row(f"{folder}/rgb.txt", color_ns, f"rgb/{stamp}.jpg"):
            jpeg = shot.color if isinstance(shot.color, bytes) else codecs.encode_jpeg(shot.color)
            self._path(f"{folder}/rgb/{stamp}.jpg").write_bytes(jpeg)

    def scan(self, scan: Scan, key: str) -> None:
        readings = np.asarray(scan.readings_m)
        if key.startswith("laser"):
            self.row(f"{key}.txt", scan.stamp_ns, *(f"{range_m:.3f}" for range_m in readings))
            return
        folder = key.replace("lidar", "scans")
        name = f"{folder}/{format_stamp(scan.stamp_ns)}.ply"
        if self.row(f"{folder}.txt", scan.stamp_ns, name):
            table = readings if scan.times_s is None else np.column_stack([readings, scan.times_s])
            header = (
                f"ply\nformat binary_little_endian 1.0\nelement vertex {len(table)}\n"
                + "".join(f"property float {axis}\n" for axis in "xyzt"[: table.shape[1]])
                + "end_header\n"
            )
            self._path(name).write_bytes(header.encode() + table.astype("<f4").tobytes())

    def sensors(self, first: Sensors) -> None:
        for place, sensors in enumerate([first, *first.others]):
            self._path(f"{_camera_folder(place)}/sensors.yaml").write_text(_sensors_yaml(sensors))

    def joints(self, readings: list[Joints]) -> None:
        """A message may name only some. Each row has the latest of all, once all are known."""
        names = list({name: None for joints in readings for name in joints.positions})
        latest: dict[str, float] = {}
        rows = {}
        for stamp_ns, positions in sorted(readings, key=lambda joints: joints.stamp_ns):
            latest |= positions
            if len(latest) == len(names):
                rows[stamp_ns] = [format_stamp(stamp_ns), *(latest[name] for name in names)]
        if names:
            with self._path("joints.csv").open("w", newline="") as file:
                csv.writer(file).writerows([["timestamp", *map(_as_text, names)], *rows.values()])

    def _path(self, name: str) -> Path:
        path = self._folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path


def write_recording(folder: Path, sensors: Sensors, readings: Iterable[Reading]) -> int:
    """Returns the count of frames."""
    if any((folder / name).exists() for name in ("depth.txt", "scans.txt", "laser.txt")):
        raise AlreadyExistsError(f"{folder} holds a recording; choose another --out")
    count = 0
    joints = []
    with _Writer(folder) as writer:
        writer.sensors(sensors)
        for reading in readings:
            match reading:
                case Frame(_, shots, scans):
                    count += 1
                    for shot in shots:
                        writer.shot(shot)
                    for scan in scans:
                        writer.scan(scan, _scanner_keys(sensors.scanners)[scan.scanner])
                case Odometry(stamp_ns, pose):
                    writer.row("odometry.txt", stamp_ns, *pose_numbers(pose))
                case Imu(stamp_ns, rate, force):
                    writer.row("imu.txt", stamp_ns, *rate, *force)
                case Joints():
                    joints.append(reading)
        writer.joints(joints)
    return count
