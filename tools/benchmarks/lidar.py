"""Runs voxhub and KISS-ICP, in turns, on the same scans, and compares them."""

import argparse
import json
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from kiss_icp.config import load_config
from kiss_icp.kiss_icp import KissICP
from peers import BUILD, ate_cm, run
from scipy.spatial.transform import Rotation

ROUNDS = 5


def run_ours(recording: Path, voxel_m: float, out: Path, *flags: str) -> float:
    """Returns the seconds of the whole process, which also fuses, meshes and stores the map."""
    start = time.perf_counter()
    run(BUILD / "voxhub", "map", recording, "--voxel", voxel_m, "--out", out, "--overwrite", *flags)
    return time.perf_counter() - start


def run_theirs(recording: Path, out: Path) -> float:
    """Returns the seconds of its odometry alone. The scans are KITTI's, and are deskewed."""
    odometry = KissICP(load_config(None))
    out.mkdir(exist_ok=True)
    seconds = 0.0
    with (out / "trajectory.txt").open("w") as trajectory:
        for stamp, name in np.loadtxt(recording / "scans.txt", str):
            points = np.fromfile(recording / name, "<f4").reshape(-1, 4)[:, :3].astype(float)
            start = time.perf_counter()
            odometry.register_frame(points, np.zeros(0))
            seconds += time.perf_counter() - start
            pose = odometry.last_pose
            print(
                stamp, *pose[:3, 3], *Rotation.from_matrix(pose[:3, :3]).as_quat(), file=trajectory
            )
    return seconds


def compare(recording: Path, voxel_m: float, scratch: Path) -> None:
    ours, theirs = scratch / "voxhub", scratch / "kiss"
    rounds = [
        (run_ours(recording, voxel_m, ours), run_theirs(recording, theirs)) for _ in range(ROUNDS)
    ]
    count = json.loads((ours / "summary.json").read_text())["frames"]
    our_ms, their_ms = (
        1000 * statistics.median(side) / count for side in zip(*rounds, strict=True)
    )
    print("| | voxhub | KISS-ICP | Ratio |\n|---|--:|--:|--:|")
    our_cm, their_cm = ate_cm(recording, ours), ate_cm(recording, theirs)
    print(f"| Trajectory error, cm | {our_cm:.1f} | {their_cm:.1f} | |")
    print(f"| Time, ms a scan | {our_ms:.1f} | {their_ms:.1f} | {their_ms / our_ms:.2f} |")


def time_full_scans(voxel_m: float, scratch: Path) -> None:
    recording, out = scratch / "lidar64", scratch / "lidar64_map"
    flags = "--scanner", "lidar64", "--no-camera", "--seconds", 20
    run(BUILD / "voxhub", "simulate", "building", *flags, "--out", recording)
    for each_m in (voxel_m, 0.05):
        seconds = run_ours(recording, each_m, out, "--no-refine")
        count = json.loads((out / "summary.json").read_text())["frames"]
        print(f"Scans of 64 beams and 128,000 points, at {each_m} m: {count / seconds:.0f} Hz")


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/benchmark lidar", description=__doc__)
    parser.add_argument("recording", type=Path, help="with KITTI's scans and ground truth")
    parser.add_argument("--voxel", type=float, default=0.25, help="metres (default: 0.25)")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        compare(arguments.recording, arguments.voxel, Path(scratch))
        time_full_scans(arguments.voxel, Path(scratch))


if __name__ == "__main__":
    main()
