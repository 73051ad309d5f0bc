"""Movers on real frames, and what the search for them costs where nothing moves."""

import numpy as np
import open3d as o3d
import pytest
from program import ate, failure, summary, voxhub

LIVE = "trajectory_live.txt"


def area(out):
    return o3d.io.read_triangle_mesh(str(out / "mesh.ply")).get_surface_area()


def test_figures_drawn_into_fr1_xyz_do_not_lead_it_astray(data, tmp_path):
    drawn = tmp_path / "drawn"
    voxhub("simulate", "crowd", "--over", data / "fr1_xyz", "--out", drawn)
    voxhub("map", drawn, "--out", tmp_path, "--no-refine")
    share = summary(tmp_path)["robots"][0]["moving_share"]
    assert share["mean"] > 0.15 and share["max"] > 0.6
    assert ate(tmp_path, drawn, LIVE) <= 0.02


def test_only_a_scene_with_movers_is_drawn_over_a_recording_with_truth(clip, tmp_path):
    flags = ["--over", clip, "--out", tmp_path / "drawn"]
    assert "nothing moves in that scene" in failure("simulate", "room", *flags)
    (clip / "groundtruth.txt").unlink()
    assert "no ground truth" in failure("simulate", "crowd", *flags)


def test_a_static_room_loses_neither_accuracy_nor_surface(room, mapped_room, tmp_path):
    voxhub("map", room, "--out", tmp_path, "--static")
    assert summary(tmp_path)["robots"][0]["moving_share"]["max"] == 0
    for name in (LIVE, "trajectory.txt"):
        assert ate(mapped_room, room, name) <= ate(tmp_path, room, name) + 0.001
    assert area(mapped_room) >= 0.98 * area(tmp_path)


def test_a_chair_that_was_moved_is_found_only_in_its_new_place(tmp_path):
    voxhub("simulate", "rearranged", "--out", tmp_path / "walk", "--width", 240, "--rate", 15)
    poses = tmp_path / "walk/groundtruth.txt"
    voxhub("map", tmp_path / "walk", "--out", tmp_path, "--poses", poses)
    assert summary(tmp_path)["submaps"] > 2
    points = np.asarray(o3d.io.read_triangle_mesh(str(tmp_path / "mesh.ply")).vertices)
    old, new = (
        (np.abs(points - [x, y, 0.6]) < [0.28, 0.28, 0.45]).all(axis=1).sum()
        for x, y in ((3.2, 0.5), (1.9, -0.5))
    )
    assert new > 700 and old == pytest.approx(0, abs=0.1 * new)
