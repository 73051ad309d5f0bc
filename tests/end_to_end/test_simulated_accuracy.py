from itertools import pairwise

import numpy as np
import pytest
from evo.tools import file_interface
from program import ate, summary, voxhub


def simulate_and_map(folder, scene, *flags):
    recording, out = folder / "recording", folder / "out"
    voxhub("simulate", scene, "--out", recording, "--no-flaws", *flags)
    voxhub("map", recording, "--out", out)
    assert summary(out)["robots"][0]["lost_frames"] == 0
    return recording, out


def test_tracking_holds_through_a_blurred_spin(tmp_path):
    recording, out = simulate_and_map(tmp_path, "spin")
    poses = file_interface.read_tum_trajectory_file(recording / "groundtruth.txt").poses_se3
    cosines = [(np.trace(a[:3, :3].T @ b[:3, :3]) - 1) / 2 for a, b in pairwise(poses)]
    assert np.median(np.degrees(np.arccos(cosines))) * 30 > 148
    assert ate(out, recording) < 0.01


def test_a_long_drive_beats_its_odometry(tmp_path):
    recording, out = simulate_and_map(tmp_path, "corridor", "--width", 320, "--rate", 15)
    assert summary(out)["submaps"] >= 6
    assert ate(out, recording) < 0.03
    assert ate(recording, recording, "odometry.txt") > 0.1


# Five pixels at this width are ten at 640.
@pytest.mark.parametrize("flaw", [("--color-offset", 5), ("--repeat-every", 4)])
def test_a_flaw_of_the_driver_does_not_hurt(room, mapped_room, tmp_path, flaw):
    recording, out = simulate_and_map(tmp_path, "room", "--width", 320, *flaw)
    assert ate(out, recording) < ate(mapped_room, room) + 0.001
