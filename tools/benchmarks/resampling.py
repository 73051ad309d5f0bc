"""Makes recordings that show another one's images at a lower rate, backwards, or in part."""

import shutil
import statistics
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import numpy as np
import yaml
from scipy.spatial.transform import Rotation


def rows(path: Path) -> list[list[str]]:
    lines = path.read_text().splitlines()
    return [line.split() for line in lines if line.strip() and not line.startswith("#")]


def rate_hz(recording: Path) -> float:
    stamps = [float(row[0]) for row in rows(recording / "depth.txt")]
    return 1 / statistics.median(b - a for a, b in pairwise(stamps))


def resample(recording: Path, folder: Path, step: int = 1, backwards: bool = False) -> Path:
    """Keeps one depth image in `step`. The result has the camera alone, with no odometry or IMU."""
    folder.mkdir()
    for name in ("depth", "rgb"):
        (folder / name).symlink_to((recording / name).resolve())
    camera = yaml.safe_load((recording / "sensors.yaml").read_text())["camera"]
    (folder / "sensors.yaml").write_text(yaml.safe_dump({"camera": camera}))

    depths = rows(recording / "depth.txt")
    mirror = Decimal(depths[0][0]) + Decimal(depths[-1][0])
    for name in ("depth.txt", "rgb.txt", "groundtruth.txt"):
        table = depths[::step] if name == "depth.txt" else rows(recording / name)
        if backwards:
            table = [[str(mirror - Decimal(stamp)), *rest] for stamp, *rest in reversed(table)]
        (folder / name).write_text("".join(" ".join(row) + "\n" for row in table))
    return folder


def cut(recording: Path, folder: Path, from_s: float, to_s: float, color: bool = True) -> Path:
    """Writes a part of a recording, as a robot that starts there would have made it.

    Its times count from the first frame, and its odometry starts anew. The images are linked.
    """
    folder.mkdir(parents=True)
    shutil.copy(recording / "sensors.yaml", folder)
    start_s = float(rows(recording / "depth.txt")[0][0])
    for name in ["depth", "odometry", "groundtruth", *["rgb"] * color]:
        if not (recording / f"{name}.txt").exists():
            continue
        margin_s = 0.0 if name == "depth" else 0.2
        kept = [
            row
            for row in rows(recording / f"{name}.txt")
            if from_s - margin_s <= float(row[0]) - start_s <= to_s + margin_s
        ]
        if name == "odometry":
            poses = np.array([row[1:8] for row in kept], float)
            back = Rotation.from_quat(poses[0, 3:]).inv()
            turns = (back * Rotation.from_quat(poses[:, 3:])).as_quat()
            poses = np.hstack([back.apply(poses[:, :3] - poses[0, :3]), turns])
            kept = [[row[0], *map(str, pose)] for row, pose in zip(kept, poses, strict=True)]
        (folder / f"{name}.txt").write_text("".join(" ".join(row) + "\n" for row in kept))
        if (recording / name).is_dir():
            (folder / name).symlink_to((recording / name).resolve())
    return folder
