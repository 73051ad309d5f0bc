"""Scenes in which one sensor or another fails. Every figure is of the live poses."""

import numpy as np
import pytest
from evo.tools import file_interface
from program import ate, failure, frames, rows, summary, variant, voxhub

LIVE = "trajectory_live.txt"
seeds = pytest.mark.parametrize("seed", [1, 2, 3])


def simulate(folder, scene, seed=1, *flags):
    recording = folder / scene
    flags = ("--seed", seed, "--width", 240, "--rate", 10, "--no-flaws", *flags)
    voxhub("simulate", scene, "--out", recording, *flags)
    return recording


def without(recording, *names):
    other = variant(recording, recording.with_name("-".join(names)), rows(recording / "depth.txt"))
    for name in names:
        (other / f"{name}.txt").unlink()
    return other


def run(recording, *flags):
    """Returns the folder of the results, and the warnings."""
    out = recording.with_name(f"out-{recording.name}{''.join(flags)}")
    return out, voxhub("map", recording, "--out", out, "--no-refine", *flags).stderr


def poses(path):
    return np.array(file_interface.read_tum_trajectory_file(path).poses_se3)


@seeds
def test_a_blank_wall_needs_both_depth_and_odometry(tmp_path, seed):
    recording = simulate(tmp_path, "wall", seed)
    # Each seed has its own set of sensors.
    out, warnings = run(
        *{1: [recording], 2: [without(recording, "imu")], 3: [recording, "--wheeled"]}[seed]
    )
    assert ate(out, recording, LIVE) <= 0.02
    assert summary(out)["robots"][0]["error"]["path_length_m"] > 64
    assert "warning" not in warnings
    if seed == 1:
        assert ate(recording, recording, "odometry.txt") > 0.1
        assert ate(run(without(recording, "odometry", "imu"))[0], recording, LIVE) > 0.5


@seeds
@pytest.mark.parametrize(("scene", "limit_m"), [("poster", 0.01), ("blocks", 0.009)])
def test_either_pattern_or_shape_is_enough(tmp_path, scene, limit_m, seed):
    recording = simulate(tmp_path, scene, seed)
    assert ate(run(without(recording, "imu"))[0], recording, LIVE) <= limit_m
    assert ate(run(recording)[0], recording, LIVE) <= limit_m


def test_it_is_colour_that_carries_the_plane(tmp_path):
    recording = simulate(tmp_path, "poster")
    assert ate(run(without(recording, "rgb", "imu"))[0], recording, LIVE) > 0.3


@seeds
def test_a_drive_outlasts_darkness_no_depth_slip_and_a_reset(tmp_path, seed):
    recording = simulate(tmp_path, "blackout", seed)
    out, warnings = run(without(recording, "imu") if seed == 2 else recording)
    assert ate(out, recording, LIVE) <= 0.1
    assert "slips" in warnings
    assert "reset" in warnings
    untracked = [row["reason"] for row in frames(out) if row["state"] != "TRACKING"]
    assert untracked == [] and sum(row["reason"] == "color_only" for row in frames(out)) >= 10
    if seed == 1:
        blind, _ = run(without(recording, "rgb"))
        (robot,) = summary(blind)["robots"]
        assert (robot["odometry_only_frames"], robot["lost_frames"]) == (10, 0)
        assert ate(blind, recording, LIVE) <= 0.1

    def steps(path):
        each = poses(path)
        return (np.linalg.inv(each[:-1]) @ each[1:])[:, :3, 3]

    errors = steps(out / "trajectory_smooth.txt") - steps(recording / "groundtruth.txt")
    assert np.linalg.norm(errors, axis=1).max() < 0.015


@pytest.mark.parametrize("seed", [1, 2])
def test_manhattan_holds_the_heading_for_100_m(tmp_path, seed):
    recording = simulate(tmp_path, "hallway", seed)
    out, _ = run(without(recording, "imu") if seed == 1 else recording, "--manhattan")
    offsets = poses(out / LIVE) @ np.linalg.inv(poses(recording / "groundtruth.txt"))
    # The accelerometer needs the first second to find up.
    start, end = (np.arctan2(offsets[i, 1, 0], offsets[i, 0, 0]) for i in (10, -1))
    assert abs(np.degrees(end - start)) < 0.3
    assert offsets[-1, 2, 2] > np.cos(np.radians(0.3)), "the map is z-up"


def test_a_replay_with_all_sensors_is_the_same_twice(tmp_path):
    recording = simulate(tmp_path, "blackout", 1, "--seconds", 4, "--clock-offset", 0.06)
    first, _ = run(recording)
    second, _ = run(recording, "--overwrite")
    assert (first / LIVE).read_text() == (second / LIVE).read_text()
    offset_s = summary(first)["robots"][0]["odometry_clock_offset_s"]
    assert offset_s == pytest.approx(0.06, abs=0.02)


def test_faults_of_odometry_and_the_imu_are_named(tmp_path):
    recording = simulate(tmp_path, "blackout", 1, "--seconds", 4)

    def rewrite(name, lines):
        (recording / name).write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))

    odometry = rows(recording / "odometry.txt")
    odometry[20][7] = 2
    rewrite("odometry.txt", odometry[:100] + odometry[150:])
    imu = [
        [*line[:4], *(float(a) / 9.81 for a in line[4:])] for line in rows(recording / "imu.txt")
    ]
    imu[5].pop()
    rewrite("imu.txt", imu)
    out, warnings = run(recording)
    assert "odometry.txt:21: the quaternion has norm" in warnings
    assert warnings.count("the odometry has a gap") == 1
    assert "imu.txt:6: a reading is 6 numbers" in warnings
    assert "9.8 m/s^2" in warnings
    assert ate(out, recording, LIVE) < 0.02

    sensors = recording / "sensors.yaml"
    camera, base, _ = sensors.read_text().splitlines()
    command = ["map", recording, "--out", tmp_path / "refused"]
    sensors.write_text(f"{camera}\n{base}\n")
    assert "imu.txt needs camera_T_imu" in failure(*command)
    sensors.write_text(camera.replace("structured_light", "lidar"))
    assert "the choices are structured_light, stereo" in failure(*command)
    sensors.write_text(camera)
    for name in ("imu.txt", "odometry.txt"):
        (recording / name).unlink()
    assert "--wheeled needs base_T_camera" in failure(*command, "--wheeled")


@pytest.mark.parametrize("kind", ["stereo", "active_stereo", "time_of_flight"])
def test_every_kind_of_camera_is_tracked(tmp_path, kind):
    recording = simulate(tmp_path, "room", 1, "--seconds", 4)
    sensors = recording / "sensors.yaml"
    sensors.write_text(sensors.read_text().replace("structured_light", kind))
    assert ate(run(recording)[0], recording, LIVE) < 0.02
