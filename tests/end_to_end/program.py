"""Runs the built program as a user would, and reads its files with other people's libraries."""

import contextlib
import csv
import json
import os
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from evo.core import metrics, sync
from evo.tools import file_interface
from PIL import Image

BUILD = Path(__file__).resolve().parents[2] / "build"
# Only a hang takes this long.
TIMEOUT_S = 900


def require(*programs):
    """Skips a test without programs that only Debian's packages bring."""
    for name in programs:
        if not shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin"):
            pytest.skip(f"{name} is not installed")


def voxhub(*arguments, status=0):
    command = [BUILD / "voxhub", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_S)
    assert result.returncode == status, result.stdout + result.stderr
    return result


def failure(*arguments):
    """The one message of a command that must fail."""
    lines = voxhub(*arguments, status=1).stderr.splitlines()
    assert sum(line.startswith("voxhub: ") for line in lines) == 1, lines
    return "\n".join(lines)


@contextlib.contextmanager
def server(data, *flags):
    """Yields the process of `voxhub serve`, with its `address`. `data` is a folder or a URL."""
    where = "--store" if str(data).startswith("postgresql:") else "--data"
    command = [BUILD / "voxhub", "serve", where, data, "--listen", "127.0.0.1:0", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            process.address = process.stdout.readline().split()[-1]
            yield process
        finally:
            process.terminate()
            process.wait(TIMEOUT_S)


def until(condition):
    end = time.monotonic() + 120  # Only a hang takes this long.
    while not (result := condition()):
        assert time.monotonic() < end
        time.sleep(0.02)
    return result


def rows(path):
    return [line.split() for line in path.read_text().splitlines() if not line.startswith("#")]


def summary(out):
    return json.loads((out / "summary.json").read_text())


def frames(out):
    with (out / "frames.csv").open() as file:
        return list(csv.DictReader(file))


def variant(recording, folder, depth_rows):
    """A recording that shares the files of another, but lists other depth images."""
    folder.mkdir()
    for entry in recording.iterdir():
        if entry.name != "depth.txt":
            (folder / entry.name).symlink_to(entry)
    (folder / "depth.txt").write_text("".join(f"{stamp} {path}\n" for stamp, path in depth_rows))
    return folder


def evo_aligned(estimate, truth):
    read = file_interface.read_tum_trajectory_file
    truth, estimate = sync.associate_trajectories(read(truth), read(estimate))
    estimate.align(truth)
    return truth, estimate


def ate(out, recording, name="trajectory.txt"):
    ape = metrics.APE(metrics.PoseRelation.translation_part)
    ape.process_data(evo_aligned(out / name, recording / "groundtruth.txt"))
    return ape.get_statistic(metrics.StatisticsType.rmse)


def step_errors_m(out, recording):
    """Returns the errors of the live steps between two tracked frames, and their stated sigmas."""
    read = file_interface.read_tum_trajectory_file
    live = read(out / "trajectory_live.txt")
    reports = dict(zip(live.timestamps, enumerate(frames(out)), strict=True))
    truth, live = sync.associate_trajectories(read(recording / "groundtruth.txt"), live)
    errors_m, sigmas_m = [], []
    for i in range(1, live.num_poses):
        (first, before), (second, after) = (reports[t] for t in live.timestamps[i - 1 : i + 1])
        if second == first + 1 and before["state"] == after["state"] == "TRACKING":
            a, b = (np.linalg.inv(p.poses_se3[i - 1]) @ p.poses_se3[i] for p in (truth, live))
            errors_m.append(np.linalg.norm(a[:3, 3] - b[:3, 3]))
            sigmas_m.append(float(after["sigma_m"]))
    return np.array(errors_m), np.array(sigmas_m)


def view_error(out, recording, index, scratch):
    """Renders a tracked pose. Returns the median error, and the share of the depth covered."""
    pose = " ".join(rows(out / "trajectory.txt")[index][1:])
    voxhub("render", out / "map.voxhub", "--pose", pose, "-o", scratch / "view.png")
    view = np.asarray(Image.open(scratch / "view.png")) / 1000
    real = np.asarray(Image.open(recording / rows(recording / "depth.txt")[index][1])) / 5000
    both = (view > 0) & (real > 0)
    return np.median(np.abs(view - real)[both]), both.sum() / (real > 0).sum()
