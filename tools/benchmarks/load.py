"""How a server stands up to robots, to too many of them, to bad neighbours, and to a long day.

Usage: tools/benchmark load RECORDING [overload|neighbours|soak]
It starts its own server on loopback. See docs/performance.md.
"""

import contextlib
import json
import random
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import grpc
from faults import TIMEOUT_S, VOXHUB, Server

import voxhub
from voxhub._wire import message

SOAK_S = 20 * 60
STREAM = "/voxhub.v1.RobotService/Stream"


class Bench:
    def __init__(self, folder: Path, recording: Path) -> None:
        self.recording = recording
        self.server = Server(folder)
        self.address = f"127.0.0.1:{self.server.port}"

    def command(self, **flags: object) -> list[str]:
        named = [f"--{name}={value}" for name, value in flags.items()]
        return [str(VOXHUB), "load", str(self.recording), "--server", self.address, *named]

    def load(self, **flags: object) -> Any:
        with tempfile.TemporaryDirectory() as out:
            printed = subprocess.check_output(self.command(out=out, **flags), timeout=TIMEOUT_S)
            print(printed.decode(), end="", flush=True)
            return json.loads(Path(out, "load.json").read_text())["trials"][0]

    def use(self) -> tuple[float, int, int]:
        """The server's megabytes, threads and descriptors."""
        process = Path("/proc", str(self.server.process.pid))
        status = dict(line.split(":") for line in (process / "status").read_text().splitlines())
        megabytes = int(status["VmRSS"].split()[0]) * 1024e-6
        return megabytes, int(status["Threads"]), len(list((process / "fd").iterdir()))

    def channel(self) -> grpc.Channel:
        """A connection of its own."""
        options = [("grpc.use_local_subchannel_pool", 1), ("grpc.enable_http_proxy", 0)]
        return grpc.insecure_channel(self.address, options)


@contextlib.contextmanager
def every(period_s: float, action: Callable[[], object]) -> Iterator[None]:
    over = threading.Event()

    def repeat() -> None:
        while not over.wait(period_s):
            action()

    with ThreadPoolExecutor(1) as pool:
        repeating = pool.submit(repeat)
        try:
            yield
        finally:
            over.set()
        repeating.result()


def usual(bench: Bench) -> None:
    trials: list[dict[str, object]] = [
        {},
        {"robots": 8},
        {"robots": 12},
        {"round-trip": 100, "bandwidth": "10,2", "loss": 1, "stall": 300},
    ]
    for flags in trials:
        print(f"\n{flags}")
        bench.load(seconds=20, **flags)


def overload(bench: Bench) -> None:
    """Three robots, then nine, then three again."""
    bench.load(robots=3, seconds=20)
    memory: list[float] = []
    with every(1, lambda: memory.append(bench.use()[0])):
        trial = bench.load(robots=9, seconds=120)
    bench.load(robots=3, seconds=20)
    poses = [robot["latency"]["answers"] for robot in trial["robots"]]
    mean = statistics.mean(poses)
    print(f"Shares of the poses: {min(poses) / mean:.2f} to {max(poses) / mean:.2f} of the mean")
    peaks = [round(max(memory[first : first + 20])) for first in range(0, len(memory), 20)]
    print(f"Peak MB of each 20 s: {peaks}")


@contextlib.contextmanager
def bad_neighbours(bench: Bench, map_name: str) -> Iterator[None]:
    """200 idle connections, a reader that takes nothing, and a robot that sends noise."""
    chance = random.Random(1)
    camera = {"width": 640, "height": 480, "fx": 500, "fy": 500, "cx": 320, "cy": 240}
    sensors = {"cameras": [{"intrinsics": camera, "depth_units_per_m": 1000}]}
    opening = message("RobotMessage", open={"map": map_name, "sensors": sensors})

    def noise() -> Iterator[bytes]:
        """A second of frames that cannot be decoded, and then bytes that are no message."""
        yield opening.SerializeToString()
        for number in range(1, 31):
            depth = {"encoding": 1 + number % 4, "width": 640, "height": 480}
            frame = {"number": number, "stamp_ns": number}
            frame_with_depth = frame | {"depth": depth | {"data": chance.randbytes(100_000)}}
            yield message("RobotMessage", frame=frame_with_depth).SerializeToString()
            time.sleep(1 / 30)
        yield chance.randbytes(100_000)

    def send_noise() -> None:
        try:
            list(channels[0].stream_stream(STREAM)(noise()))
        except grpc.RpcError as error:
            assert error.code() == grpc.StatusCode.INVALID_ARGUMENT, error

    with contextlib.ExitStack() as stack:
        channels = [stack.enter_context(bench.channel()) for _ in range(201)]
        for channel in channels:
            channel.unary_unary("/grpc.health.v1.Health/Check")(b"", timeout=TIMEOUT_S)
        send_noise()  # This makes the map.
        reader = stack.enter_context(voxhub.connect(bench.address))
        stack.enter_context(reader.watch_tiles(map_name))
        stack.enter_context(every(0, send_noise))
        print(f"With the neighbours: {bench.use()[1]} threads")
        yield


def neighbours(bench: Bench) -> None:
    alone, beset = [], []
    for turn in range(3):
        alone.append(bench.load(map=f"alone-{turn}", seconds=20)["latency"]["p99_ms"])
        print(f"Alone: {bench.use()[1]} threads")
        with bad_neighbours(bench, f"beset-{turn}"):
            beset.append(bench.load(map=f"beset-{turn}", seconds=20)["latency"]["p99_ms"])
    before, after = statistics.median(alone), statistics.median(beset)
    print(f"Median p99: {before:.1f} ms alone, {after:.1f} ms beset, {after / before:.2f} times")


def soak(bench: Bench) -> None:
    """In each round robots and readers come and go, and one robot is killed."""
    chance = random.Random(1)
    uses = []
    start_s = time.monotonic()
    with voxhub.connect(bench.address) as connection:
        while time.monotonic() < start_s + SOAK_S:
            with subprocess.Popen(bench.command(map="killed", seconds=TIMEOUT_S)) as doomed:
                try:
                    robots, seconds = chance.randint(1, 3), chance.uniform(2, 15)
                    bench.load(robots=robots, maps=1, viewers=1, planners=1, seconds=seconds)
                finally:
                    doomed.kill()
            while "killed" in connection.list_maps():
                time.sleep(0.5)
                # It is refused until the server has stored what the robot left.
                with contextlib.suppress(voxhub.Error):
                    connection.delete_map("killed")
                assert time.monotonic() < start_s + SOAK_S + TIMEOUT_S
            uses.append(bench.use())
    print(f"After each of {len(uses)} rounds, the medians of each fifth of them:")
    for name, values in zip(("MB", "Threads", "Descriptors"), zip(*uses, strict=True), strict=True):
        fifths = (values[i * len(uses) // 5 : (i + 1) * len(uses) // 5] for i in range(5))
        print(name, *(round(statistics.median(fifth)) for fifth in fifths))


if __name__ == "__main__":
    scenarios = {scenario.__name__: scenario for scenario in (usual, overload, neighbours, soak)}
    name = sys.argv[2] if len(sys.argv) > 2 else "usual"
    if len(sys.argv) not in (2, 3) or name not in scenarios:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as maps:
        running = Bench(Path(maps), Path(sys.argv[1]))
        try:
            scenarios[name](running)
        finally:
            running.server.kill()
