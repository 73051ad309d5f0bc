"""Runs voxhub and Open3D's dense SLAM, one after the other, on the same frames, and compares."""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
BUILD = HERE.parents[1] / "build"
KNOWN_POSE_STRIDE = 4


def run(*command: object) -> str:
    words = [str(word) for word in command]
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout


def ate_cm(recording: Path, out: Path, file: str = "trajectory.txt") -> float:
    files = out / file, recording / "groundtruth.txt"
    return 100 * float(json.loads(run(BUILD / "voxhub", "eval", *files, "--json"))["ate_rmse_m"])


def measure_ours(recording: Path, voxel_m: float, device: str, out: Path) -> Any:
    print("voxhub...", file=sys.stderr)
    engine = BUILD / "voxhub_engine"
    ours = json.loads(run(engine, recording, voxel_m, device, KNOWN_POSE_STRIDE, out / "engine"))
    start = time.perf_counter()
    run(BUILD / "voxhub", "map", recording, "--voxel", voxel_m, "--device", device, "--out", out)
    seconds = time.perf_counter() - start
    summary = json.loads((out / "summary.json").read_text())
    ours["process_ms"] = 1000 * seconds / summary["frames"]
    ours["peak_memory_mb"] = summary["peak_memory_mb"]
    ours["ate_cm"] = ate_cm(recording, out)
    return ours


def median(runs: list[Any]) -> Any:
    """Of each figure."""
    if isinstance(runs[0], dict):
        return {key: median([one[key] for one in runs]) for key in runs[0]}
    return statistics.median_low(runs)


def measure(recording: Path, voxel_m: float, device: str, scratch: Path) -> dict[str, Any]:
    """voxhub's runs are short and so noisier: it has five around Open3D's one."""
    ours = [measure_ours(recording, voxel_m, device, scratch / name) for name in "ab"]
    print("Open3D...", file=sys.stderr)
    side = sys.executable, HERE / "open3d_side.py"
    theirs = json.loads(run(*side, recording, voxel_m, KNOWN_POSE_STRIDE, scratch / "open3d"))
    theirs["ate_cm"] = ate_cm(recording, scratch / "open3d")
    ours += [measure_ours(recording, voxel_m, device, scratch / name) for name in "cde"]
    return {"voxhub": median(ours), "open3d": theirs}


def report(ours: dict[str, Any], theirs: dict[str, Any]) -> str:
    slam, their_slam = ours["track_and_fuse"], theirs["track_and_fuse"]
    known, their_known = ours["known_poses"], theirs["known_poses"]
    kernels = slam["kernels_per_frame"]
    times = {
        "Track and fuse, ms a frame": (slam["ms"], their_slam["ms"]),
        "All of `voxhub map` against that, ms a frame": (ours["process_ms"], their_slam["ms"]),
        "Fusion at known poses, ms a frame": (known["fuse_ms"], their_known["fuse_ms"]),
        "Raycast of depth and colour, ms": (known["raycast_ms"], their_known["raycast_ms"]),
        "Meshing, ms": (known["mesh_ms"], their_known["mesh_ms"]),
    }
    facts = {
        "Trajectory error (ATE RMSE), cm": (f"{ours['ate_cm']:.2f}", f"{theirs['ate_cm']:.2f}"),
        "Peak memory, MB": (f"{ours['peak_memory_mb']:.0f}", f"{theirs['peak_memory_mb']:.0f}"),
        "Triangles": (f"{known['triangles']:,}", f"{their_known['triangles']:,}"),
        "Frames fused": (slam["frames_fused"], their_slam["frames"]),
        "Pixels filtered a frame": (
            f"{kernels['FilterDepth']['elements']:,.0f}",
            f"{theirs['pixels']:,}",
        ),
        "Pixels tracked and fused, finest level": (
            f"{kernels['PackPixels']['elements']:,.0f}",
            f"{theirs['pixels']:,}",
        ),
        "Model views rendered a frame": (f"{slam['views_per_frame']:.2f}", 1),
    }
    codec = ours["depth_codec"]
    slowest = sorted(kernels.items(), key=lambda kernel: -kernel[1]["ms"])
    return "\n".join(
        [
            f"voxhub on {ours['device']}",
            "",
            f"| | voxhub | Open3D {theirs['version']} | Ratio |",
            "|---|--:|--:|--:|",
            *(f"| {name} | {a:.1f} | {b:.1f} | {b / a:.1f} |" for name, (a, b) in times.items()),
            *(f"| {name} | {a} | {b} | |" for name, (a, b) in facts.items()),
            "",
            f"Depth on the wire: {codec['ratio']:.1f} times smaller, {codec['ms']:.2f} ms a frame.",
            "",
            "| Kernel | ms a frame | Elements a frame |",
            "|---|--:|--:|",
            *(f"| {name} | {use['ms']:.2f} | {use['elements']:,.0f} |" for name, use in slowest),
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/benchmark", description=__doc__)
    parser.add_argument("recording", type=Path, help="with colour, sensors.yaml and ground truth")
    parser.add_argument("--voxel", type=float, default=0.01, help="metres (default: 0.01)")
    parser.add_argument("--device", default="cpu", help="voxhub's; Open3D runs on the CPU")
    parser.add_argument("--json", type=Path, help="also write every figure to this file")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        try:
            sides = measure(arguments.recording, arguments.voxel, arguments.device, Path(scratch))
        except subprocess.CalledProcessError as error:
            sys.exit(f"the benchmark failed in: {' '.join(error.cmd)}")
    print(report(sides["voxhub"], sides["open3d"]))
    if arguments.json:
        arguments.json.write_text(json.dumps(sides, indent=2) + "\n")


if __name__ == "__main__":
    main()
