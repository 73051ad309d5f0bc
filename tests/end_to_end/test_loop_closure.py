"""Loops, several robots, many laps, localization and pose graphs, through the commands."""

import json
import re
import shutil
import sqlite3
from pathlib import Path

import graphs
import numpy as np
import pytest
from program import ate, failure, rows, server, summary, voxhub
from scipy.spatial.transform import Rotation


def simulate(scene, folder, width=240, rate=8, *flags):
    flags = ("--width", width, "--rate", rate, "--no-flaws", *flags)
    voxhub("simulate", scene, "--out", folder / scene, *flags)
    return folder / scene


def positions(path):
    return np.loadtxt(path)[:, 1:4]


def aligned_errors(estimate, truth):
    estimate, truth = estimate - estimate.mean(0), truth - truth.mean(0)
    rotation, _ = Rotation.align_vectors(truth, estimate)
    return np.linalg.norm(rotation.apply(estimate) - truth, axis=1)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def info(*source):
    return json.loads(voxhub("info", *source, "--json").stdout)


def test_a_depth_only_robot_closes_a_loop_of_50_m(tmp_path):
    loop = simulate("loop", tmp_path)
    (loop / "rgb.txt").unlink()
    odometry = positions(loop / "odometry.txt")
    drift = np.linalg.norm(odometry[-11, :2] - positions(loop / "groundtruth.txt")[-1, :2])
    assert 1.5 < drift < 3
    voxhub("map", loop, "--out", tmp_path / "out", "--no-refine")
    assert summary(tmp_path / "out")["loops"] >= 3
    assert ate(tmp_path / "out", loop) <= 0.03


def test_two_robots_with_different_cameras_and_starts_make_one_map(tmp_path):
    parts = [simulate("loop-a", tmp_path), simulate("loop-b", tmp_path, 280, 7)]
    out = tmp_path / "out"
    voxhub("map", *parts, "--out", out)
    assert [t["component"] for t in info(out / "map.voxhub")["trajectories"]] == [1, 1]
    estimate = np.vstack([positions(out / f"trajectory_{part.name}.txt") for part in parts])
    truth = np.vstack([positions(part / "groundtruth.txt") for part in parts])
    assert rms(aligned_errors(estimate, truth)) <= 0.05


def test_robots_that_never_meet_stay_apart(tmp_path, clip):
    poster = simulate("poster", tmp_path, 160, 10, "--seconds", 2)
    out = tmp_path / "out"
    assert "in the frame of component 2" in voxhub("map", clip, poster, "--out", out).stderr
    assert [robot["component"] for robot in summary(out)["robots"]] == [1, 2]
    voxhub("export", out / "map.voxhub", "--component", 2, "-o", tmp_path / "second.ply")
    second = (tmp_path / "second.ply").stat().st_size
    assert second == (out / "mesh_component_2.ply").stat().st_size
    assert second != (out / "mesh.ply").stat().st_size
    missing = failure("export", out / "map.voxhub", "--component", 3, "-o", tmp_path / "no.ply")
    assert "no trajectory 3" in missing


def test_a_robot_with_odometry_does_not_join_two_corridors_that_look_alike(tmp_path):
    twins = simulate("twins", tmp_path)
    out = tmp_path / "out"
    voxhub("map", twins, "--out", out, "--no-refine")
    with sqlite3.connect(out / "map.voxhub") as file:
        (doubted,) = file.execute("SELECT count(*) FROM links WHERE trust >= 2").fetchone()
    assert doubted >= 10, "the second corridor must have looked like the first"
    assert ate(out, twins) <= 0.03
    assert ate(out, twins, "trajectory_live.txt") <= 0.03


def test_ten_laps_store_little_more_than_one(tmp_path):
    sizes = []
    for scene in ("loop", "laps"):
        recording = simulate(scene, tmp_path, 160, 4)
        out = tmp_path / f"{scene}_out"
        voxhub("map", recording, "--out", out, "--voxel", 0.04, "--no-refine")
        assert len(rows(out / "trajectory.txt")) == len(rows(recording / "depth.txt"))
        assert ate(out, recording) <= 0.05
        with sqlite3.connect(out / "map.voxhub") as file:
            untied = file.execute(
                "SELECT trajectory, frame, submap"
                " FROM keyframes JOIN poses USING (trajectory, frame)"
                " EXCEPT SELECT to_owner, to_frame, from_owner FROM links WHERE kind = 2"
            )
            assert not untied.fetchall(), "each keyframe is tied to the submap that it is in"
        sizes.append((out / "map.voxhub").stat().st_size)
    assert sizes[1] <= 1.5 * sizes[0]


def test_localizing_changes_no_byte_of_the_map(tmp_path, room, mapped_room):
    (tmp_path / "maps").mkdir()
    file = shutil.copy(mapped_room / "map.voxhub", tmp_path / "maps")
    visit = simulate("spin", tmp_path, 280, 30, "--seconds", 2, "--seed", 2)
    with server(tmp_path / "maps") as process:
        replay = ("replay", visit, "--server", process.address, "--out", tmp_path, "--localize")
        voxhub(*replay, "--map", "map")
        assert "not found" in failure(*replay, "--map", "other")
    voxhub("map", visit, "--out", tmp_path / "maps", "--localize")
    assert Path(file).read_bytes() == (mapped_room / "map.voxhub").read_bytes()

    # Under the alignment that the map's own trajectory has with the world.
    for out in (tmp_path, tmp_path / "maps"):
        estimate = np.vstack([positions(o / "trajectory.txt") for o in (mapped_room, out)])
        truth = np.vstack([positions(r / "groundtruth.txt") for r in (room, visit)])
        assert aligned_errors(estimate, truth).max() <= 0.02


def test_localizing_needs_a_map_that_knows_the_place(tmp_path, clip):
    assert "no such map file" in failure("map", clip, "--out", tmp_path / "out", "--localize")
    voxhub("map", clip, "--out", tmp_path / "out")
    poster = simulate("poster", tmp_path, 160, 10, "--seconds", 1)
    assert "no frame shows a place" in failure(
        "map", poster, "--out", tmp_path / "out", "--localize"
    )


def test_refine_works_on_a_file_and_on_a_server(tmp_path, clip):
    voxhub("map", clip, "--out", tmp_path, "--no-refine")
    assert "Rounds: 1" in voxhub("refine", tmp_path / "map.voxhub").stdout
    with server(tmp_path) as process:
        refine = ("refine", "--server", process.address, "--map")
        assert "Rounds: 1" in voxhub(*refine, "map").stdout
        assert "Rounds: 0" in voxhub(*refine, "map").stdout
        assert "not found" in failure(*refine, "other")


BEST_2D = {"intel": 45.00, "manhattan": 3549.04, "city10000": 511.99}


@pytest.mark.parametrize(
    "name", [*BEST_2D, "parking-garage", "sphere2500", "sphere_bignoise_vertex3"]
)
def test_a_benchmark_graph_ends_within_one_percent_of_the_best_cost(data, tmp_path, name):
    graph = data / "graphs" / f"{name}.g2o"
    printed = voxhub("optimize", graph, "-o", tmp_path / "out.g2o").stdout
    assert "withdrawn" not in printed
    best = BEST_2D.get(name) or graphs.run_gtsam(graph).chi_square
    assert float(re.findall(r"cost after +(\S+)", printed)[0]) <= 1.01 * best
    assert graphs.score(graph, tmp_path / "out.g2o") <= 1.01 * best


def test_a_broken_graph_is_named(tmp_path):
    graph = tmp_path / "graph.g2o"
    graph.write_text("EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\nEDGE_SE2 1 2 1 0\n")
    assert "graph.g2o:2" in failure("optimize", graph, "-o", tmp_path / "out.g2o")
    assert not (tmp_path / "out.g2o").exists()
