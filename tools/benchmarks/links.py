"""Measures live robots on narrow links, and what they cost the server. See docs/performance.md."""

import argparse
import contextlib
import json
import re
import resource
import shlex
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from faults import VOXHUB, Server
from scipy.spatial import KDTree

import voxhub as vh


def voxhub(*arguments: object) -> str:
    command = [str(VOXHUB), *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


@contextlib.contextmanager
def serving(folder: Path) -> Iterator[str]:
    server = Server(folder / "maps")
    try:
        yield f"127.0.0.1:{server.port}"
    finally:
        server.kill()


def numbers(pattern: str, text: str) -> list[float]:
    found = re.search(pattern, text)
    assert found, text
    return [float(group) for group in found.groups()]


def vertices(address: str, name: str, folder: Path) -> np.ndarray:
    """Returns those of a map's mesh."""
    voxhub("export", "--server", address, "--map", name, "-o", folder / "mesh.ply")
    header, body = (folder / "mesh.ply").read_bytes().split(b"end_header\n", 1)
    (count,) = numbers(r"element vertex (\d+)", header.decode())
    sizes = {"float": 4, "uchar": 1}
    size = sum(sizes[kind] for kind in re.findall(r"property (float|uchar) ", header.decode()))
    return np.ndarray((int(count), 3), "<f4", body, strides=(size, 4))


def narrow(recording: Path, folder: Path) -> None:
    """A vertex of the first map is kept if the other has one within a voxel and a half."""
    print("| Link | Frames with a pose | Lost | Latency, median and p99, ms | Mbit/s |", end=" ")
    print("Error, cm | Surface kept |\n|---|--:|--:|--:|--:|--:|--:|")
    links = {
        "Free": [],
        "3 Mbit/s": ["--bandwidth", 3, "--round-trip", 30],
        "1 Mbit/s": ["--bandwidth", 1, "--round-trip", 30],
    }
    meshes = []
    with serving(folder) as address:
        for i, (name, flags) in enumerate(links.items()):
            remote = ["--server", address, "--map", f"m{i}"]
            text = voxhub("replay", recording, *remote, "--out", folder, "--live", *flags)
            tracked, odometry, lost, skipped = numbers(
                r"(\d+) frames tracked, (\d+) by odometry only, (\d+) lost, (\d+) skipped", text
            )
            median, p99, rate = numbers(r"median (\S+) ms, p99 (\S+) ms; (\S+) Mbit", text)
            final, live = numbers(r"RMSE\): (\S+) cm, live (\S+) cm", text)
            meshes.append(vertices(address, f"m{i}", folder))
            kept = np.mean(KDTree(meshes[-1]).query(meshes[0])[0] < 0.03)
            posed = tracked + odometry + lost
            print(
                f"| {name} | {posed / (posed + skipped):.1%} | {lost:.0f} "
                f"| {median:.0f}, {p99:.0f} "
                f"| {rate:.1f} | {final:.2f} ({live:.2f}) | {kept:.0%} |",
                flush=True,
            )


def shared(recording: Path, folder: Path) -> None:
    flags = ["--robots", 8, "--shared", "--bandwidth", 25, "--round-trip", 30, "--seconds", 30]
    with serving(folder) as address:
        print(voxhub("load", recording, "--server", address, "--out", folder, *flags), end="")
    robots = json.loads((folder / "load.json").read_text())["trials"][0]["robots"]
    rates = np.array([robot["mbit_per_second"] for robot in robots])
    fairness = rates.sum() ** 2 / (len(rates) * (rates**2).sum())
    print(f"{rates.min():.2f} to {rates.max():.2f} Mbit/s each; Jain's index is {fairness:.3f}")


def cost(recording: Path, folder: Path, peer: str) -> None:
    """All are processor times of all threads, in milliseconds a frame."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    voxhub("map", recording, "--out", folder / "map")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    frames = json.loads((folder / "map/summary.json").read_text())["frames"]
    times_s = {"voxhub map": after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime}
    with serving(folder) as address, vh.connect(address) as link:
        start_s = link.describe_server().processor_s
        remote = ["--server", address, "--map", "m"]
        print(
            voxhub("replay", recording, *remote, "--out", folder, "--live", "--no-refine"), end=""
        )
        times_s["The server, for a live robot"] = link.describe_server().processor_s - start_s
    peer_ms = np.nan
    if peer:
        command = [*shlex.split(peer), str(recording), str(folder / "peer")]
        text = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        (peer_ms,) = numbers(r"processor ms (\S+)", text)
        print(f"The peer: {peer_ms:.1f} ms")
    for name, time_s in times_s.items():
        ms = 1000 * time_s / frames
        print(f"{name}: {ms:.1f} ms" + (f", or 1/{peer_ms / ms:.1f} of that" if peer else ""))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", choices=["narrow", "shared", "cost"])
    parser.add_argument("recording", type=Path)
    parser.add_argument("--peer", default="", help="for cost: it takes a recording and a folder")
    a = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if a.scenario == "cost":
            cost(a.recording, Path(folder), a.peer)
        else:
            {"narrow": narrow, "shared": shared}[a.scenario](a.recording, Path(folder))


if __name__ == "__main__":
    main()
