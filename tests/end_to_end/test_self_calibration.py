"""Simulated cameras have flaws that their sensors.yaml does not tell of."""

import json
import shutil

import numpy as np
import pytest
import yaml
from PIL import Image
from program import ate, failure, frames, rows, server, summary, variant, voxhub

SMALL = ("--width", 320, "--rate", 15)


def estimated(out):
    return summary(out)["robots"][0]["estimated_camera"]


@pytest.fixture(scope="module")
def brisk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated") / "brisk"
    voxhub("simulate", "brisk", "--out", folder, *SMALL)
    voxhub("map", folder, "--out", folder.parent / "out")
    return folder, folder.parent / "out"


def test_brisk_motion_shows_the_readout_time_the_colours_delay_and_the_focal_length(brisk):
    recording, out = brisk
    assert ate(out, recording) <= 0.015
    camera = estimated(out)
    times_s = [camera[key] for key in ("depth_readout_s", "color_readout_s", "color_delay_s")]
    assert times_s == pytest.approx([0.028, 0.028, -0.012], abs=0.003)
    assert camera["fx"] == pytest.approx(1.015 * 262.5, rel=0.0075)


def test_without_self_calibration_the_flaws_cost_accuracy(brisk, tmp_path):
    recording, out = brisk
    (tmp_path / "off.yaml").write_text("sensors.self_calibration: false")
    voxhub("map", recording, "--out", tmp_path, "--options", tmp_path / "off.yaml")
    assert estimated(tmp_path)["fx"] == pytest.approx(262.5)
    assert ate(tmp_path, recording) > 2 * ate(out, recording)


def test_the_calibration_is_exported_and_serves_later_streams(brisk, tmp_path):
    recording, out = brisk
    short = variant(recording, tmp_path / "brisk", rows(recording / "depth.txt")[:3])

    def readout_s(*source):
        info = json.loads(voxhub("info", *source, "--json").stdout)
        return info["trajectories"][-1]["estimated_camera"]["depth_readout_s"]

    voxhub("map", short, "--out", tmp_path / "afresh")
    assert readout_s(tmp_path / "afresh/map.voxhub") != pytest.approx(0.028, abs=0.003)
    shutil.copy(out / "map.voxhub", tmp_path)
    with server(tmp_path) as process:
        source = ("--server", process.address, "--map", "map")
        voxhub("replay", short, *source, "--out", tmp_path / "later", "--no-refine")
        assert readout_s(*source) == pytest.approx(0.028, abs=0.003)
    (short / "sensors.yaml").unlink()
    (short / "sensors.yaml").write_text(voxhub("info", out / "map.voxhub", "--sensors", 1).stdout)
    voxhub("map", short, "--out", tmp_path / "given")
    assert readout_s(tmp_path / "given/map.voxhub") == pytest.approx(0.028, abs=0.003)

    sensors = yaml.safe_load((short / "sensors.yaml").read_text())
    for optics, message in (([0, 0], "optics has 2 numbers"), ([7] * 6, "self_calibration")):
        sensors["self_calibration"]["optics"] = optics
        (short / "sensors.yaml").write_text(yaml.dump(sensors))
        assert message in failure("map", short, "--out", tmp_path / "refused")
    assert "no trajectory 9" in failure("info", out / "map.voxhub", "--sensors", 9)


@pytest.mark.parametrize(("kind", "is_worse"), [("active_stereo", True), ("time_of_flight", False)])
def test_the_noise_of_a_kind_that_is_not_named_is_found(brisk, tmp_path, kind, is_worse):
    voxhub("simulate", "brisk", "--out", tmp_path, *SMALL, "--seconds", 5, "--depth-kind", kind)
    voxhub("map", tmp_path, "--out", tmp_path / "out")
    assert ate(tmp_path / "out", tmp_path) <= 0.015
    ours, usual = (estimated(out)["noise"]["growth_per_m"] for out in (tmp_path / "out", brisk[1]))
    assert ours > 1.3 * usual if is_worse else ours < usual / 1.3


def test_depth_alone_is_tracked_round_a_bare_room(tmp_path):
    voxhub("simulate", "bare", "--out", tmp_path, *SMALL, "--no-flaws")
    voxhub("map", tmp_path, "--out", tmp_path / "out")
    assert not (tmp_path / "rgb.txt").exists()
    assert ate(tmp_path / "out", tmp_path) <= 0.015


def test_colour_alone_carries_the_pose_through_frames_with_no_depth(brisk, tmp_path):
    recording = shutil.copytree(brisk[0], tmp_path / "recording")
    for _, name in rows(recording / "depth.txt")[60:75]:
        Image.fromarray(np.zeros((240, 320), np.uint16)).save(recording / name)
    voxhub("map", recording, "--out", tmp_path)
    assert {(row["state"], row["reason"]) for row in frames(tmp_path)[60:75]} == {
        ("TRACKING", "color_only")
    }
    assert ate(tmp_path, recording) <= 0.015


@pytest.mark.parametrize(("focal", "centre"), [(0.7, 1), (1.98, 1.98)])
def test_wrong_intrinsics_are_named_and_the_odometry_is_kept(data, tmp_path, focal, centre):
    walk = data / "hololens_walk"
    recording = variant(walk, tmp_path / "walk", rows(walk / "depth.txt")[:70])
    sensors = yaml.safe_load((walk / "sensors.yaml").read_text())
    for key, scale in {"fx": focal, "fy": focal, "cx": centre, "cy": centre}.items():
        sensors["camera"][key] *= scale
    (recording / "sensors.yaml").unlink()
    (recording / "sensors.yaml").write_text(yaml.dump(sensors))
    warnings = voxhub("map", recording, "--out", tmp_path, "--no-refine").stderr
    assert "the intrinsics are probably wrong" in warnings
    assert "base_T_camera" not in warnings and "ignored" not in warnings
