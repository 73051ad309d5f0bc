"""Replays a recording while its server is killed and its link is cut, at seeded random moments.

Usage: tools/benchmark faults RECORDING FOLDER [RUNS]
Each run has ten kills, and then each has ten cuts. FOLDER must be new. See docs/performance.md.
"""

import contextlib
import json
import random
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

VOXHUB = Path(__file__).resolve().parents[2] / "build" / "voxhub"
# Only a hang takes this long.
TIMEOUT_S = 600


class Server:
    """`voxhub serve` on loopback, which keeps its port when it is started again."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.port = folder, 0
        self.start()

    def start(self) -> None:
        command = [VOXHUB, "serve", "--data", self.folder, "--listen", f"127.0.0.1:{self.port}"]
        self.process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE)
        assert self.process.stdout
        self.port = int(self.process.stdout.readline().split(b":")[-1])

    def kill(self) -> None:
        with self.process:
            self.process.kill()

    def describe(self) -> Any:
        command = [VOXHUB, "info", "--server", f"127.0.0.1:{self.port}", "--map", "m", "--json"]
        result = subprocess.run(list(map(str, command)), capture_output=True, timeout=TIMEOUT_S)
        return json.loads(result.stdout or '{"trajectories": [], "loops": 0}')

    def frame_count(self) -> int:
        return sum(trajectory["frames"] for trajectory in self.describe()["trajectories"])


class Proxy:
    """Passes connections from a port of its own on loopback to another."""

    def __init__(self, target_port: int) -> None:
        self.target_port = target_port
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]
        self.ends: list[socket.socket] = []
        self.muted: set[socket.socket] = set()
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self) -> None:
        for end in list(self.ends):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def mute(self) -> None:
        """The connections stay open and carry nothing, as when a robot leaves its network."""
        self.muted.update(self.ends)

    def close(self) -> None:
        self.listener.shutdown(socket.SHUT_RDWR)
        self.cut()
        for end in [self.listener, *self.ends]:
            end.close()

    def _accept(self) -> None:
        while True:
            try:
                robot, _ = self.listener.accept()
            except OSError:
                return
            server = socket.socket()
            if server.connect_ex(("127.0.0.1", self.target_port)) != 0:
                robot.shutdown(socket.SHUT_RDWR)
            self.ends += [robot, server]
            for pair in ((robot, server), (server, robot)):
                threading.Thread(target=self._pump, args=pair, daemon=True).start()

    def _pump(self, source: socket.socket, sink: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                if source not in self.muted:
                    sink.sendall(data)
        if source not in self.muted:
            with contextlib.suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)


@dataclass
class Outcome:
    error_m: float
    struck: int  # The faults that came while the robot ran,
    after_loops: int  # and those of them that came once a loop was closed.
    messages: str


def stamps(file: Path) -> list[float]:
    lines = file.read_text().splitlines()
    return [float(line.split()[0]) for line in lines if not line.startswith("#")]


def replay(recording: Path, folder: Path, faults: Sequence[str], seed: int) -> Outcome:
    """A fault is "kill", "cut" or "mute". Half of them come in the last tenth, where loops close.

    Fails unless the robot got one pose for each frame, and the map has just these frames.
    """
    chance = random.Random(seed)
    frames = stamps(recording / "depth.txt")
    shares = [chance.uniform(0.9 * (i % 2), 1.01) for i in range(len(faults))]
    struck = after_loops = 0
    with contextlib.ExitStack() as stack:
        server = Server(folder)
        stack.callback(server.kill)
        proxy = stack.enter_context(contextlib.closing(Proxy(server.port)))
        command = [VOXHUB, "replay", recording, "--map", "m", "--out", folder]
        command += ["--server", f"127.0.0.1:{proxy.port}"]
        robot = subprocess.Popen(
            list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        )
        stack.callback(robot.kill)
        for share, fault in sorted(zip(shares, faults, strict=True)):
            while robot.poll() is None and server.frame_count() < min(share, 1) * len(frames):
                time.sleep(0.05)
            closed = server.describe()["loops"] > 0
            time.sleep(chance.uniform(0, 0.4))  # Asking has made the server commit.
            if robot.poll() is not None:
                break
            struck, after_loops = struck + 1, after_loops + closed
            if fault == "kill":
                server.kill()
                server.start()
            else:
                {"cut": proxy.cut, "mute": proxy.mute}[fault]()
        messages = robot.communicate(timeout=TIMEOUT_S)[1]
        assert robot.returncode == 0, messages
        assert len(server.describe()["trajectories"]) == 1

    # A robot forgets a frame once it is acknowledged, so one that was lost would stay missing.
    assert stamps(folder / "trajectory.txt") == frames, messages
    assert stamps(folder / "trajectory_live.txt") == frames, messages
    command = [VOXHUB, "eval", folder / "trajectory.txt", recording / "groundtruth.txt", "--json"]
    error = json.loads(subprocess.check_output(list(map(str, command))))["ate_rmse_m"]
    return Outcome(error, struck, after_loops, messages)


def main(recording: Path, folder: Path, runs: int) -> None:
    print(f"unbroken: {100 * replay(recording, folder / 'unbroken', [], 0).error_m:.2f} cm")
    for fault in ("kill", "cut"):
        for seed in range(runs):
            outcome = replay(recording, folder / f"{fault}_{seed}", [fault] * 10, seed)
            print(
                f"seed {seed}: {outcome.struck} {fault}s, {outcome.after_loops} after a loop: "
                f"{100 * outcome.error_m:.2f} cm",
                flush=True,
            )


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]) if len(sys.argv) > 3 else 10)
