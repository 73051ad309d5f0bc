"""Maps a recording on a server with a memory budget, and prints what each stage costs.

Usage: tools/benchmark scale RECORDING FOLDER [BUDGET]
FOLDER must be new, and gets the map. See docs/performance.md.
"""

import contextlib
import json
import os
import sqlite3
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import open3d

VOXHUB = Path(__file__).resolve().parents[2] / "build" / "voxhub"


@dataclass
class Server:
    pid: int
    address: str

    def command(self, *arguments: object) -> list[str]:
        return [str(VOXHUB), *map(str, arguments), "--server", self.address, "--map", "m"]

    def run(self, *arguments: object) -> str:
        return subprocess.check_output(self.command(*arguments), text=True)

    def cpu_s(self) -> float:
        fields = Path(f"/proc/{self.pid}/stat").read_text().split()
        return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")

    def peak_mb(self) -> float:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        Path(f"/proc/{self.pid}/clear_refs").write_text("5")  # Resets the peak.
        start = time.monotonic()
        yield
        print(f"{name}: {time.monotonic() - start:.2f} s, peak {self.peak_mb():.0f} MB", flush=True)


@contextlib.contextmanager
def serve(folder: Path, budget: str) -> Iterator[Server]:
    command = [str(VOXHUB), "serve", "--data", str(folder), "--memory", budget]
    with subprocess.Popen([*command, "--listen", "127.0.0.1:0"], stdout=subprocess.PIPE) as process:
        assert process.stdout
        try:
            yield Server(process.pid, process.stdout.readline().split()[-1].decode())
        finally:
            process.terminate()
            process.wait()


def drive(server: Server, recording: Path, folder: Path) -> None:
    """Prints the time and the server's processor time for a frame, in each tenth of the way."""
    server.run("create")
    samples = [(0, time.monotonic(), server.cpu_s())]
    replay = server.command("replay", recording, "--out", folder, "--no-refine", "--wheeled")
    with subprocess.Popen(replay) as robot:
        while robot.poll() is None:
            time.sleep(0.5)
            trajectories = json.loads(server.run("info", "--json"))["trajectories"]
            if trajectories and trajectories[0]["frames"] > samples[-1][0]:
                samples.append((trajectories[0]["frames"], time.monotonic(), server.cpu_s()))
    frames, *clocks = np.array(samples).T
    marks = np.linspace(0, frames[-1], 11)
    for name, clock in zip(("ms a frame", "processor ms a frame"), clocks, strict=True):
        print(name, np.round(1000 * np.diff(np.interp(marks, frames, clock)) / marks[1], 1))


def print_grid_size(folder: Path) -> None:
    with contextlib.closing(sqlite3.connect(folder / "m.voxhub")) as database:
        (size,) = database.execute("SELECT sum(length(content)) FROM grids").fetchone()
    area = open3d.io.read_triangle_mesh(str(folder / "mesh.ply")).get_surface_area()
    print(f"grids: {size / 1e6:.1f} MB for {area:.0f} m², or {size / 1e3 / area:.1f} kB a m²")
    print(f"file: {(folder / 'm.voxhub').stat().st_size / 1e6:.0f} MB")


def main(recording: Path, folder: Path, budget: str) -> None:
    with serve(folder, budget) as server:
        with server.stage("drive"):
            drive(server, recording, folder)
        with server.stage("refine"):
            server.run("refine")
    poses = np.loadtxt(folder / "trajectory.txt")[:, 1:]
    pose = poses[len(poses) // 2]
    start = time.monotonic()
    with serve(folder, budget) as server:
        server.run("query", "--point", " ".join(map(str, pose[:3])))
        print(f"start, open and a first distance: {time.monotonic() - start:.2f} s")
        with server.stage("a first view"):
            server.run("render", "--pose", " ".join(map(str, pose)), "-o", folder / "view.png")
        points = pose[:3] + np.random.default_rng(1).uniform(-1, 1, (100_000, 3)) * [5, 5, 1]
        np.savetxt(folder / "points.txt", points, "%.3f")
        with server.stage("100,000 points in 10 x 10 x 2 m"):
            server.run("query", "--points", folder / "points.txt")
        for name in ("plan.yaml", "mesh.ply"):
            with server.stage(f"export {name}"):
                server.run("export", "-o", folder / name)
    print_grid_size(folder)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3] if len(sys.argv) > 3 else "1GB")
