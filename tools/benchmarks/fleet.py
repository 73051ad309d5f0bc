"""Measures the back end on simulated sites. See docs/performance.md."""

import argparse
import json
import re
import subprocess
import tempfile
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from resampling import cut, rows
from scipy.spatial.transform import Rotation

import voxhub as vh

VOXHUB = Path(__file__).resolve().parents[2] / "build" / "voxhub"
CAMERA = ("--width", 160, "--rate", 4)
VOXEL = ("--voxel", 0.04)


def voxhub(*arguments: object) -> str:
    command = [str(VOXHUB), *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def joint_error_m(recordings: list[Path], trajectories: list[Path]) -> float:
    """Returns the RMS error of several trajectories under one alignment."""
    estimates = [np.loadtxt(file)[:, :4] for file in trajectories]
    truths = []
    for recording, estimate in zip(recordings, estimates, strict=True):
        truth = np.loadtxt(recording / "groundtruth.txt")
        truths.append([np.interp(estimate[:, 0], truth[:, 0], truth[:, k]) for k in (1, 2, 3)])
    p, q = np.vstack(estimates)[:, 1:], np.hstack(truths).T
    p, q = p - p.mean(0), q - q.mean(0)
    return float(Rotation.align_vectors(q, p)[1] / np.sqrt(len(p)))


def twins(scratch: Path, seed_count: int) -> None:
    """Each seed has other noise, and other starts and ends for its two robots."""

    def outcome(seed: int) -> str:
        folder, random = scratch / str(seed), np.random.default_rng(seed)
        voxhub("simulate", "twins", "--out", folder, "--seed", seed, "--width", 160, "--rate", 6)
        first = cut(folder, folder / "a", random.uniform(0, 2), random.choice([10, 16, 32]))
        parts = [first, cut(folder, folder / "b", random.uniform(24, 26), 32)]
        voxhub("map", *parts, "--out", folder / "out", *VOXEL)
        robots = json.loads((folder / "out/summary.json").read_text())["robots"]
        if robots[0]["component"] != robots[1]["component"]:
            return "apart"
        files = [folder / f"out/trajectory_{part.name}.txt" for part in parts]
        return "right" if joint_error_m(parts, files) < 0.2 else "wrong"

    outcomes = [outcome(seed) for seed in range(1, seed_count + 1)]
    print(", ".join(f"{name}: {outcomes.count(name)}" for name in ("right", "apart", "wrong")))


def fleet(scratch: Path, scene: str, robot_count: int, flaws: str) -> None:
    """Each robot drives its share of the way, and 8 m of the next one's."""
    whole = scratch / "whole"
    voxhub("simulate", scene, "--out", whole, *CAMERA, flaws)
    stamps = [float(row[0]) for row in rows(whole / "depth.txt")]
    share_s = (stamps[-1] - stamps[0]) / robot_count
    parts = [
        cut(whole, scratch / f"robot_{i}", i * share_s, (i + 1) * share_s + 8)
        for i in range(robot_count)
    ]
    command = [VOXHUB, "serve", "--data", scratch, "--listen", "127.0.0.1:0", "--memory", "2GB"]
    with subprocess.Popen(
        [*map(str, command), "--metrics", "127.0.0.1:0"], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            assert server.stdout
            address, _, url = (server.stdout.readline().split()[-1] for _ in range(3))
            measure(server.pid, ("--server", address, "--map", "m"), url, parts)
        finally:
            server.terminate()


def measure(pid: int, remote: tuple[str, ...], metrics_url: str, parts: list[Path]) -> None:
    def replay(part: Path) -> None:
        voxhub("replay", part, *remote, *VOXEL, "--wheeled", "--no-refine", "--out", part / "out")

    def report(stage: str, start_s: float) -> None:
        elapsed_s = time.monotonic() - start_s
        status = Path(f"/proc/{pid}/status").read_text()
        peak_mb = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
        trajectories = json.loads(voxhub("info", *remote, "--json"))["trajectories"]
        with vh.connect(remote[1]) as link:
            for each in trajectories:
                path = link.read_trajectory("m", each["id"])
                table = np.column_stack([path.stamps_ns / 1e9, path.map_T_cameras[:, :3, 3]])
                np.savetxt(parts[0].parent / f"{each['robot']}.txt", table)
        error_m = joint_error_m(parts, [part.with_suffix(".txt") for part in parts])
        print(
            f"{stage}: {elapsed_s:.0f} s, peak {peak_mb:.0f} MB, "
            f"components: {len({each['component'] for each in trajectories})}, "
            f"error {100 * error_m:.1f} cm",
            flush=True,
        )

    start_s = time.monotonic()
    with ThreadPoolExecutor(len(parts)) as pool:
        list(pool.map(replay, parts))
    report("drive", start_s)
    with urllib.request.urlopen(metrics_url) as page:
        text = page.read().decode()
    sum_s, count = (
        float(re.findall(rf'stage_seconds_{name}{{stage="loop"}} (\S+)', text)[0])
        for name in ("sum", "count")
    )
    print(f"closures: {count:.0f}, of {1000 * sum_s / max(count, 1):.1f} ms on average")
    start_s = time.monotonic()
    voxhub("refine", *remote)
    report("refine", start_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", choices=["annex", "building", "twins"])
    parser.add_argument("count", type=int, help="of robots, or for twins of seeds")
    parser.add_argument("--no-flaws", action="store_true", help="gives the robots ideal cameras")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.scene == "twins":
            twins(Path(folder), arguments.count)
        else:
            flaws = "--no-flaws" if arguments.no_flaws else "--flaws"
            fleet(Path(folder), arguments.scene, arguments.count, flaws)


if __name__ == "__main__":
    main()
