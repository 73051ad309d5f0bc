"""What a cluster's work costs, and how long its robots go without poses when a part fails.

Usage: tools/benchmark cluster costs|faults|pauses RECORDING
It starts a cluster of its own on loopback. See docs/cluster.md.
"""

import functools
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from faults import TIMEOUT_S, VOXHUB
from PIL import Image

import voxhub

sys.path.append(str(Path(__file__).resolve().parents[1] / "setup"))
from local_cluster import Cluster, running

SECONDS = 20


def processor_s(pid: int) -> float:
    """With its children, living or not."""
    process = Path("/proc", str(pid))
    try:
        ticks = (process / "stat").read_text().rpartition(")")[2].split()[11:15]
        children = (process / "task" / str(pid) / "children").read_text().split()
    except OSError:  # It has just ended.
        return 0
    return sum(map(int, ticks)) / 100 + sum(processor_s(int(child)) for child in children)


def backend_s(pid: int) -> float:
    """The processor time of the busiest thread of the lowest priority, which is a back end."""
    stats = (file.read_text() for file in Path("/proc", str(pid), "task").glob("*/stat"))
    threads = (stat.rpartition(")")[2].split() for stat in stats)
    return max(int(fields[11]) + int(fields[12]) for fields in threads if fields[16] == "10") / 100


def meters(cluster: Cluster) -> dict[str, float]:
    postmaster = (cluster.postgres.folder / "data/postmaster.pid").read_text().split()[0]
    ((log, size),) = cluster.postgres.query(
        "SELECT pg_current_wal_lsn() - '0/0', pg_database_size(current_database())"
    )
    return {
        **{
            f"server {i}, cores": processor_s(s.process.pid)
            for i, s in enumerate(cluster.servers, 1)
        },
        "PostgreSQL, cores": processor_s(int(postmaster)),
        "HAProxy, cores": processor_s(cluster.proxy_pid),
        "its log, MB/s": float(log) / 1e6,
        "its tables, MB/s": float(size) / 1e6,
    }


def costs(cluster: Cluster, recording: Path) -> None:
    def trial(title: str, name: str, address: str, *flags: str) -> None:
        print(f"\n{title}", flush=True)
        before = meters(cluster)
        command = [VOXHUB, "load", recording, "--server", address, "--map", name, *flags]
        subprocess.run([*map(str, command), f"--seconds={SECONDS}"], check=True, timeout=TIMEOUT_S)
        for meter, reading in meters(cluster).items():
            print(f"{meter}: {(reading - before[meter]) / SECONDS:.3f}")

    first, second, _ = cluster.servers
    trial("A robot at its map's server", "direct", first.address)
    trial("Through HAProxy", "proxied", cluster.address)
    with voxhub.connect(first.address) as holder, voxhub.connect(second.address) as other:
        for name in ("relayed", "followed"):
            holder.create_map(name)
        holder.refine_map("relayed")
        trial("Sent on by server 2", "relayed", second.address)
        with other.watch_tiles("followed", region=[[1e4] * 3, [1e4 + 1] * 3]):
            trial("Followed by server 2", "followed", first.address)
    trial("Three robots in one map", "shared", first.address, "--robots=3")
    print(f"its back end, cores: {backend_s(first.process.pid) / SECONDS:.3f}")


def silence_s(
    cluster: Cluster,
    recording: Path,
    name: str,
    fault: Callable[[], object],
    after_s: float = 6,
    seconds: int = SECONDS,
) -> float:
    """The longest that a live robot waits for a pose from a server. Fails if a frame is lost."""
    listed = (recording / "depth.txt").read_text().splitlines()
    files = [line.split()[1] for line in listed if not line.startswith("#")][:100]
    depths = [np.asarray(Image.open(recording / file)) for file in files]
    height, width = depths[0].shape
    sensors = voxhub.Sensors(voxhub.Camera(width, height, 525, 525, width / 2, height / 2), 5000)
    arrivals: dict[int, float] = {}

    def note(pose: voxhub.FramePose) -> None:
        if not pose.offline:
            arrivals[pose.frame_number] = time.monotonic()

    striking = threading.Timer(after_s, fault)
    with voxhub.connect(cluster.address) as link:
        with link.robot(name, sensors, on_pose=note) as robot:
            striking.start()
            start, acknowledged = time.monotonic(), set()
            for i in range(15 * seconds):
                time.sleep(max(0, start + i / 15 - time.monotonic()))
                robot.send_frame(i * 10**9 // 15, (depths + depths[::-1])[i % (2 * len(depths))])
                acknowledged |= {
                    number for number in list(arrivals) if number <= robot.durable_frame
                }
            striking.join()
        assert acknowledged <= set(link.read_trajectory(name, 1).frame_numbers.tolist())
    return float(np.diff(sorted(arrivals.values())).max())


def faults(cluster: Cluster, recording: Path) -> None:
    def restart_database(_: str) -> None:
        cluster.postgres.run("crash")
        time.sleep(5)
        cluster.postgres.run("start")

    kinds: dict[str, Callable[[str], object]] = {
        "killed": lambda name: cluster.holders()[name].stop(signal.SIGKILL),
        "paused": lambda name: cluster.holders()[name].process.send_signal(signal.SIGSTOP),
        "drained": lambda name: cluster.holders()[name].stop(),
        "database": restart_database,
    }
    for kind, fault in kinds.items():
        waits = []
        for name in (f"{kind}-{run}" for run in range(3)):
            waits.append(silence_s(cluster, recording, name, functools.partial(fault, name)))
            for server in cluster.servers:
                server.process.send_signal(signal.SIGCONT)
                if server.process.poll() is not None:
                    server.start()
            time.sleep(2)  # For HAProxy to find it.
        print(f"{kind}: no pose for {', '.join(f'{wait:.1f}' for wait in waits)} s", flush=True)


def pauses(cluster: Cluster, recording: Path) -> None:
    """Stops the holder at a random moment, twenty times."""

    def pause(name: str) -> None:
        cluster.holders()[name].process.send_signal(signal.SIGSTOP)

    waits = []
    for run, after_s in enumerate(np.random.default_rng(1).uniform(1, 3, 20)):
        name = f"paused-{run}"
        waits.append(
            silence_s(cluster, recording, name, functools.partial(pause, name), after_s, 10)
        )
        for server in cluster.servers:
            server.process.send_signal(signal.SIGCONT)
        time.sleep(2)  # For HAProxy to find it.
    print(f"no pose for {min(waits):.1f} to {max(waits):.1f} s")


if __name__ == "__main__":
    trials = {"costs": costs, "faults": faults, "pauses": pauses}
    if len(sys.argv) != 3 or sys.argv[1] not in trials:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder, running(Path(folder)) as started:
        trials[sys.argv[1]](started, Path(sys.argv[2]))
