"""Measures how a simulated site keeps its frame and stays current. See docs/performance.md."""

import argparse
import json
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import open3d as o3d
from numpy.typing import NDArray
from scipy.spatial import cKDTree

import voxhub as vh

VOXHUB = Path(__file__).resolve().parents[2] / "build" / "voxhub"
Floats = NDArray[np.float64]


def voxhub(*arguments: object) -> str:
    command = [str(VOXHUB), *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def vertices(*source: object, mesh: Path) -> Floats:
    voxhub("export", *source, "-o", mesh)
    return np.array(o3d.io.read_triangle_mesh(str(mesh)).vertices)


def share_near(points: Floats, surface: Floats, reach_m: float = 0.05) -> float:
    return float(np.mean(cKDTree(surface).query(points)[0] <= reach_m))


def errors_m(estimate: Path, recording: Path) -> Floats:
    """These are the errors of a trajectory's positions, with no alignment."""
    poses, truth = np.loadtxt(estimate), np.loadtxt(recording / "groundtruth.txt")
    true = np.array([np.interp(poses[:, 0], truth[:, 0], truth[:, k]) for k in (1, 2, 3)]).T
    return np.array(np.linalg.norm(poses[:, 1:4] - true, axis=1))


def anchors(file: Path) -> Floats:
    return np.array(list(json.loads(voxhub("anchor", "list", file, "--json")).values()))[:, :3]


def in_the_open(points: Floats) -> Floats:
    """Returns the points above the floor, where the furniture of `office` may stand."""
    x, y, z = points.T
    return np.array(points[(z > 0.1) & (z < 1) & (abs(x) < 2.05) & (abs(y) < 2)])


@dataclass
class Day:
    worst_error_m: float  # It is of the frames that were tracking.
    tracked_share: float
    anchor_move_m: float
    size_ratio: float
    # The first is of what a map of that day alone has in the open, and the second of what this has.
    shown_share: float
    stale_share: float


def simulate_day(scratch: Path, day: int, camera: tuple[object, ...]) -> Path:
    recording = scratch / f"day_{day}"
    voxhub("simulate", "office", "--day", day, "--seed", day, "--out", recording, *camera)
    return recording


def run_days(scratch: Path, count: int, camera: tuple[object, ...]) -> list[Day]:
    """Maps the first day into scratch/site, and updates that map on each of the others."""
    site = scratch / "site"
    file = site / "map.voxhub"
    voxhub("map", simulate_day(scratch, 1, camera), "--out", site)
    for name, place in {"dock": "-2.2 0.2 0", "sofa": "2.2 0 0.4", "middle": "0 0 0"}.items():
        voxhub("anchor", "set", file, "--name", name, "--pose", f"{place} 0 0 0 1")
    first_anchors, first_size = anchors(file), file.stat().st_size
    days = []
    for day in range(2, count + 1):
        recording = simulate_day(scratch, day, camera)
        voxhub("map", recording, "--out", site, "--update")
        lines = (site / "frames.csv").read_text().splitlines()[1:]
        tracked = np.array([",TRACKING," in line for line in lines])
        alone = scratch / f"alone_{day}"
        voxhub("map", recording, "--out", alone, "--poses", recording / "groundtruth.txt")
        wanted = vertices(alone / "map.voxhub", mesh=scratch / "mesh.ply")
        shown = vertices(file, mesh=scratch / "mesh.ply")
        days.append(
            Day(
                float(errors_m(site / "trajectory_live.txt", recording)[tracked].max()),
                float(tracked.mean()),
                float(np.linalg.norm(anchors(file) - first_anchors, axis=1).max()),
                file.stat().st_size / first_size,
                share_near(in_the_open(wanted), shown),
                1 - share_near(in_the_open(shown), wanted, 0.1),
            )
        )
        print(f"day {day}: {days[-1]}", flush=True)
    return days


def survey(scratch: Path, scene: str, camera: tuple[object, ...]) -> None:
    """The map is first turned and moved away, so that only the tags can bring it back."""
    recording, out = scratch / scene, scratch / "out"
    file = out / "map.voxhub"
    voxhub("simulate", scene, "--out", recording, *camera)
    voxhub("map", recording, "--out", out, "--voxel", 0.04, "--wheeled")
    before = errors_m(out / "trajectory.txt", recording)
    voxhub("edit", "origin", file, "--pose", "12 -7 0.3 0 0 0.5 0.866")
    print(voxhub("edit", "survey", file, "--points", recording / "groundtruth_tags.txt"), end="")
    print(voxhub("anchor", "list", file), end="")
    after = errors_m(trajectory_of(file, scratch / "surveyed.txt"), recording)
    for name, errors in {"from the true start": before, "by three tags": after}.items():
        rms_cm = 100 * np.sqrt(np.mean(errors**2))
        print(f"{name}: {rms_cm:.1f} cm RMS, {100 * errors.max():.1f} at most")


def trajectory_of(file: Path, output: Path) -> Path:
    """Writes the stamps and positions that a map file has for its first stream now."""
    command = [str(VOXHUB), "serve", "--data", str(file.parent), "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            with vh.connect(process.stdout.readline().split()[-1]) as server:
                poses = server.read_trajectory(file.stem, 1)
        finally:
            process.terminate()
    np.savetxt(output, np.column_stack([poses.stamps_ns / 1e9, poses.map_T_cameras[:, :3, 3]]))
    return output


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["days", "building", "annex"])
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--width", type=int, default=240)
    parser.add_argument("--rate", type=int, default=5)
    parser.add_argument("--flaws", action="store_true", help="give the camera its usual flaws")
    parser.add_argument("--keep", type=Path, help="a new folder for the recordings and the map")
    a = parser.parse_args()
    camera = ("--width", a.width, "--rate", a.rate, "--flaws" if a.flaws else "--no-flaws")
    with tempfile.TemporaryDirectory() as folder:
        scratch = a.keep or Path(folder)
        if a.what == "days":
            run_days(scratch, a.days, camera)
        else:
            survey(scratch, a.what, camera)


if __name__ == "__main__":
    main()
