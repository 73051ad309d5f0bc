"""Makes recordings that show another one's images at a lower rate, or backwards."""

import statistics
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import yaml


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
