import json
import os
import pty
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import open3d as o3d
import pytest
from evo.core import metrics
from PIL import Image
from program import (
    BUILD,
    TIMEOUT_S,
    ate,
    evo_aligned,
    rows,
    server,
    summary,
    variant,
    view_error,
    voxhub,
)


def test_map_writes_all_its_files(room, mapped_room):
    stamps = [row[0] for row in rows(room / "depth.txt")]
    assert [row[0] for row in rows(mapped_room / "trajectory.txt")] == stamps
    assert [row[0] for row in rows(mapped_room / "trajectory_live.txt")] == stamps
    assert ate(mapped_room, room) < 0.01
    (robot,) = summary(mapped_room)["robots"]
    assert robot["error"]["ate_rmse_m"] == pytest.approx(ate(mapped_room, room), abs=1e-6)

    mesh = o3d.io.read_triangle_mesh(str(mapped_room / "mesh.ply"))
    assert 40 < mesh.get_surface_area() < 110
    assert np.asarray(mesh.vertex_colors).std(axis=0).min() > 0.05
    preview = np.asarray(Image.open(mapped_room / "preview.png"))
    assert (preview != preview[0, 0]).any(axis=2).mean() > 0.15


def test_ground_truth_changes_nothing(clip, tmp_path):
    voxhub("map", clip, "--out", tmp_path / "with")
    (clip / "groundtruth.txt").unlink()
    assert "ATE" not in voxhub("map", clip, "--out", tmp_path / "without").stdout
    assert rows(tmp_path / "with/trajectory.txt") == rows(tmp_path / "without/trajectory.txt")


def test_given_poses_put_one_floor_where_it_is_across_submaps(tmp_path):
    corridor, out = tmp_path / "corridor", tmp_path / "out"
    voxhub("simulate", "corridor", "--out", corridor, "--width", 320, "--rate", 5, "--no-flaws")
    voxhub("map", corridor, "--out", out, "--poses", corridor / "groundtruth.txt")
    assert summary(out)["submaps"] >= 6
    assert ate(out, corridor) < 1e-6

    region = "3 -0.5 -0.3 18 0.5 0.3"
    voxhub("export", out / "map.voxhub", "--region", region, "-o", tmp_path / "floor.ply")
    floor = o3d.io.read_triangle_mesh(str(tmp_path / "floor.ply"))
    assert floor.get_surface_area() == pytest.approx(15, rel=0.08)
    assert np.quantile(np.abs(np.asarray(floor.vertices)[:, 2]), 0.99) < 0.01


def test_a_reopened_map_renders_and_exports(room, mapped_room, tmp_path):
    error, covered = view_error(mapped_room, room, 100, tmp_path)
    assert error < 0.01
    assert covered > 0.9
    voxhub("export", mapped_room / "map.voxhub", "-o", tmp_path / "again.ply")
    assert (tmp_path / "again.ply").read_bytes() == (mapped_room / "mesh.ply").read_bytes()

    depth, color = tmp_path / "depth.png", tmp_path / "color.png"
    pose = "-0.1 0 0 -0.5 0.5 -0.5 0.5"
    camera = ["--camera", "64 48 50 50 32 24", "--color", color]
    voxhub("render", "--pose", pose, mapped_room / "map.voxhub", "-o", depth, *camera)
    assert Image.open(depth).size == Image.open(color).size == (64, 48)


def test_serve_and_replay_give_the_trajectory_of_map(room, mapped_room, tmp_path):
    with server(tmp_path / "maps") as process:
        remote = ["--server", process.address, "--map", "home"]
        voxhub("replay", room, *remote, "--out", tmp_path / "out")
    assert process.returncode == 0
    for name in ("trajectory.txt", "trajectory_live.txt"):
        assert rows(tmp_path / "out" / name) == rows(mapped_room / name)

    with server(tmp_path / "maps") as process:
        assert voxhub("info", "--server", process.address).stdout == "home\n"
        served = voxhub("info", "--server", process.address, "--map", "home", "--json").stdout
    assert served == voxhub("info", mapped_room / "map.voxhub", "--json").stdout
    assert json.loads(served)["trajectories"][0]["frames"] == 360


def test_several_recordings_are_several_robots(room, tmp_path):
    frames = rows(room / "depth.txt")
    first = variant(room, tmp_path / "first", frames[:20])
    second = variant(room, tmp_path / "second", frames[100:130])
    voxhub("map", first, f"{second}/", "--out", tmp_path / "out")
    assert len(rows(tmp_path / "out/trajectory_first.txt")) == 20
    assert len(rows(tmp_path / "out/trajectory_live_second.txt")) == 30
    assert ate(tmp_path / "out", second, "trajectory_second.txt") < 0.01


def test_png_colour_no_colour_and_other_sources_of_intrinsics(clip, tmp_path):
    for _, path in rows(clip / "rgb.txt"):
        Image.open(clip / path).save((clip / path).with_suffix(".png"))
    (clip / "rgb.txt").write_text((clip / "rgb.txt").read_text().replace(".jpg", ".png"))
    (clip / "sensors.yaml").unlink()
    intrinsics = ["--intrinsics", "131.25,131.25,79.5,59.5,5000"]
    assert voxhub("map", clip, "--out", tmp_path / "png", *intrinsics).stderr == ""
    (clip / "rgb.txt").unlink()
    shutil.rmtree(clip / "rgb")
    assert voxhub("map", clip, "--out", tmp_path / "none", *intrinsics).stderr == ""
    for name, colorful in (("png", True), ("none", False)):
        assert ate(tmp_path / name, clip) < 0.01
        colors = o3d.io.read_triangle_mesh(str(tmp_path / name / "mesh.ply")).vertex_colors
        assert (np.asarray(colors).std() > 0.05) == colorful


def test_eval_agrees_with_evo(room, mapped_room, tmp_path):
    estimate, truth = mapped_room / "trajectory.txt", room / "groundtruth.txt"
    ours = json.loads(
        voxhub("eval", estimate, truth, "--json", "--plot", tmp_path / "p.svg").stdout
    )
    relation = metrics.PoseRelation
    for key, metric, statistic in (
        ("ate_rmse_m", metrics.APE(relation.translation_part), "rmse"),
        ("ate_median_m", metrics.APE(relation.translation_part), "median"),
        ("ate_max_m", metrics.APE(relation.translation_part), "max"),
        ("rpe_rmse_m", metrics.RPE(relation.translation_part), "rmse"),
        ("rpe_rmse_deg", metrics.RPE(relation.rotation_angle_deg), "rmse"),
    ):
        metric.process_data(evo_aligned(estimate, truth))
        assert ours[key] == pytest.approx(metric.get_all_statistics()[statistic], rel=1e-5), key
    assert len(ElementTree.parse(tmp_path / "p.svg").findall(".//{*}polyline")) == 3


def test_eval_finds_a_scale_error_as_drift(tmp_path):
    for name, scale in (("truth", 1), ("estimate", 1.03)):
        lines = [f"{i} {scale * 0.125 * i} 0 0 0 0 0 1\n" for i in range(40)]
        (tmp_path / name).write_text("".join(lines))
    result = json.loads(voxhub("eval", tmp_path / "estimate", tmp_path / "truth", "--json").stdout)
    assert result["drift_m_per_m"] == pytest.approx(0.03)


def test_progress_is_shown_on_a_terminal_only(clip, tmp_path):
    ours, theirs = pty.openpty()
    command = [BUILD / "voxhub", "map", clip, "--out", tmp_path / "a"]
    subprocess.run(command, stderr=theirs, check=True, timeout=TIMEOUT_S)
    assert b"] 20/20" in os.read(ours, 4096)
    assert voxhub("map", clip, "--out", tmp_path / "b").stderr == ""


def test_the_example_robot_drives(tmp_path):
    with server(tmp_path) as process:
        command = [BUILD / "minimal_robot", process.address]
        output = subprocess.check_output(command, text=True, timeout=TIMEOUT_S)
    number, *position = output.splitlines()[-1].split()
    assert number == "30:"
    assert np.allclose(np.array(position, float), [0.29, 0, 0], atol=0.005)
