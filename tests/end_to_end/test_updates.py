"""Robots that localize, and store only what has lastingly changed or was never seen."""

import shutil

import numpy as np
import pytest
from program import frames, server, voxhub
from resampling import cut
from sites import errors_m, in_the_open, run_days, share_near, simulate_day, vertices

import voxhub as vh

CAMERA = ("--width", 200, "--rate", 5, "--no-flaws")


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """The third day is a night."""
    folder = tmp_path_factory.mktemp("days")
    return folder, run_days(folder, 4, CAMERA)


def surface(out):
    return vertices(out / "map.voxhub", mesh=out / "surface.ply")


def test_a_map_follows_its_furniture_and_keeps_its_frame(days):
    for day in days[1]:
        assert day.tracked_share > 0.9 and day.worst_error_m <= 0.03
        assert day.shown_share >= 0.9 and day.stale_share <= 0.05
        assert day.anchor_move_m < 0.01 and day.size_ratio <= 2


def test_a_place_is_then_recognised_by_day_and_by_night(days, tmp_path):
    shutil.copy(days[0] / "site/map.voxhub", tmp_path)
    for day in (5, 6):
        recording = simulate_day(tmp_path, day, (*CAMERA, "--seconds", 3))
        voxhub("map", recording, "--out", tmp_path, "--localize")
        assert {frame["state"] for frame in frames(tmp_path)[5:]} == {"TRACKING"}
        assert errors_m(tmp_path / "trajectory_live.txt", recording)[5:].max() <= 0.03


def test_an_update_that_is_dropped_gives_the_day_before_back(days, tmp_path):
    shutil.copy(days[0] / "site/map.voxhub", tmp_path)
    with server(tmp_path) as process, vh.connect(process.address) as link:
        site = link.site("map")
        streams = site.describe().streams
        assert [(s.is_update, s.component) for s in streams] == [(False, 1), *[(True, 1)] * 3]
        site.drop(4)
    wanted, shown = surface(days[0] / "alone_3"), surface(tmp_path)
    assert share_near(in_the_open(wanted), shown) >= 0.9
    assert share_near(in_the_open(shown), wanted, 0.1) >= 0.95


def test_nothing_is_stored_where_nothing_has_changed(days, tmp_path):
    file = shutil.copy(days[0] / "alone_2/map.voxhub", tmp_path / "map.voxhub")
    voxhub("map", days[0] / "day_2", "--out", tmp_path, "--update")
    assert file.read_bytes() == (days[0] / "alone_2/map.voxhub").read_bytes()


def test_people_who_pass_are_not_stored(tmp_path):
    empty, busy, out = tmp_path / "empty", tmp_path / "busy", tmp_path / "out"
    voxhub("simulate", "crowd", "--out", busy, *CAMERA)
    voxhub("simulate", "room", "--out", empty, *CAMERA)
    voxhub("map", empty, "--out", out, "--poses", empty / "groundtruth.txt")
    before = surface(out)
    voxhub("map", busy, "--out", out, "--update")
    assert np.mean([frame["state"] == "TRACKING" for frame in frames(out)]) > 0.8
    x, y, z = (after := surface(out)).T
    in_the_way = after[(z > 0.2) & (z < 1.9) & (abs(x) < 2) & (abs(y) < 1.9)]
    assert len(in_the_way) * (1 - share_near(in_the_way, before, 0.15)) < 0.005 * len(after)


def test_a_corridor_that_was_never_seen_is_added(tmp_path):
    drive, out, whole = tmp_path / "drive", tmp_path / "out", tmp_path / "whole"
    voxhub("simulate", "corridor", "--out", tmp_path / "all", *CAMERA, "--seconds", 12)
    cut(tmp_path / "all", drive, 0, 12)
    voxhub("map", cut(tmp_path / "all", tmp_path / "start", 0, 3), "--out", out)
    voxhub("map", drive, "--out", whole)
    assert share_near(surface(whole), surface(out), 0.1) < 0.7
    voxhub("map", drive, "--out", out, "--update")
    assert {frame["state"] for frame in frames(out)[5:]} == {"TRACKING"}
    assert share_near(surface(whole), surface(out), 0.1) >= 0.9
    assert "sound" in voxhub("check", out / "map.voxhub").stdout
