"""The back end only ever improves a map, and joins robots only where they have met."""

import shutil
import signal
import sqlite3
import subprocess
from pathlib import Path

import numpy as np
import open3d as o3d
import pytest
from fleet import joint_error_m
from program import BUILD, TIMEOUT_S, ate, rows, server, summary, until, variant, voxhub
from recordings import matrix
from resampling import cut

import voxhub as vh

SMALL = ("--width", 200, "--rate", 6)
COARSE = ("--voxel", 0.04)


def select(file, sql):
    with sqlite3.connect(file) as database:
        return database.execute(sql).fetchall()


def components(out):
    return [robot["component"] for robot in summary(out)["robots"]]


@pytest.fixture(scope="module")
def small_room(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small_room")
    voxhub("simulate", "room", "--out", folder / "in", "--width", 160, "--rate", 15)
    voxhub("map", folder / "in", "--out", folder, "--no-refine", *COARSE)
    return folder


def test_a_room_in_one_submap_closes_its_loop(small_room):
    assert summary(small_room)["submaps"] == 1
    assert summary(small_room)["loops"] >= 1


def test_refinements_change_no_measurement_and_the_first_leaves_nothing_to_do(small_room, tmp_path):
    file = shutil.copy(small_room / "map.voxhub", tmp_path)
    measured = "SELECT from_frame, to_frame, from_T_to, information FROM links WHERE kind = 1"

    def refined():
        voxhub("refine", file)
        voxhub("export", file, "-o", tmp_path / "graph.g2o")
        lines = (tmp_path / "graph.g2o").read_text().splitlines()
        return np.array([line.split()[2:5] for line in lines if line.startswith("VERTEX")], float)

    before, first = select(file, measured), refined()
    assert select(file, "SELECT * FROM links WHERE kind = 9")
    for _ in range(4):
        assert np.linalg.norm(refined() - first, axis=1).max() < 0.002
    assert select(file, measured) == before


def test_sigterm_cancels_a_refinement_and_the_map_stays_sound(small_room, tmp_path):
    def catches_sigterm(pid):
        mask = Path(f"/proc/{pid}/status").read_text().split("SigCgt:")[1].split()[0]
        return int(mask, 16) >> (signal.SIGTERM - 1) & 1

    file = shutil.copy(small_room / "map.voxhub", tmp_path)
    with subprocess.Popen([BUILD / "voxhub", "refine", file], stderr=subprocess.PIPE) as process:
        until(lambda: catches_sigterm(process.pid))
        process.terminate()
        assert b"the refinement was stopped" in process.communicate(timeout=TIMEOUT_S)[1]
    assert voxhub("check", file).stdout == "The map is sound\n"


def test_later_visits_are_no_worse_than_the_first(small_room, tmp_path):
    errors_m = []
    with server(tmp_path) as process:
        for visit in "abc":
            remote = ("--server", process.address, "--map", "m", *COARSE)
            voxhub("replay", small_room / "in", *remote, "--out", tmp_path / visit)
            errors_m.append(ate(tmp_path / visit, small_room / "in"))
    assert max(errors_m) <= 1.3 * errors_m[0]


def test_wheels_that_spin_while_the_camera_is_blind_are_overruled(tmp_path):
    voxhub("simulate", "loop-spin", "--out", tmp_path, *SMALL, "--no-flaws")
    voxhub("map", tmp_path, "--out", tmp_path / "out", *COARSE)
    assert ate(tmp_path / "out", tmp_path, "trajectory_live.txt") > 0.5
    assert ate(tmp_path / "out", tmp_path) <= 0.03


@pytest.fixture(scope="module")
def out_and_back(tmp_path_factory):
    folder = tmp_path_factory.mktemp("out_and_back")
    voxhub("simulate", "return", "--out", folder, *SMALL)
    return folder


def test_two_streams_in_opposite_directions_are_joined_by_shape(out_and_back, tmp_path):
    parts = [
        cut(out_and_back, tmp_path / "out", 0, 21),
        cut(out_and_back, tmp_path / "back", 28, 49),
    ]
    voxhub("map", *parts, "--out", tmp_path / "map", *COARSE)
    assert components(tmp_path / "map") == [1, 1]
    assert joint_error_m(parts, [tmp_path / f"map/trajectory_{p.name}.txt" for p in parts]) < 0.05


def test_a_flawed_camera_without_colour_maps_one_pair_of_walls(out_and_back, tmp_path):
    def mesh_of(recording, *flags):
        voxhub("map", recording, "--out", recording / "out", *COARSE, *flags)
        mesh = o3d.io.read_triangle_mesh(str(recording / "out/mesh.ply")).compute_vertex_normals()
        return mesh.transform(np.linalg.inv(matrix(rows(recording / "out/trajectory.txt")[0][1:])))

    def cloud_of(mesh):
        cloud = o3d.geometry.PointCloud(mesh.vertices)
        cloud.normals = mesh.vertex_normals
        return cloud

    ideal = tmp_path / "ideal"
    voxhub("simulate", "return", "--out", ideal, "--width", 200, "--rate", 2, "--no-flaws")
    truth = mesh_of(ideal, "--poses", ideal / "groundtruth.txt")
    dark = variant(out_and_back, tmp_path / "dark", rows(out_and_back / "depth.txt"))
    (dark / "rgb.txt").unlink()
    mapped = cloud_of(mesh_of(dark))
    icp = o3d.pipelines.registration
    to_planes = icp.TransformationEstimationPointToPlane()
    few = mapped.uniform_down_sample(20)
    fit = icp.registration_icp(few, cloud_of(truth), 0.2, np.eye(4), to_planes)
    scene = o3d.t.geometry.RaycastingScene()
    scene.add_triangles(o3d.t.geometry.TriangleMesh.from_legacy(truth))
    points = np.asarray(mapped.transform(fit.transformation).points, np.float32)
    errors_m = scene.compute_distance(points).numpy()
    assert np.percentile(errors_m, 95) <= 0.05


def test_robots_in_corridors_that_look_alike_stay_apart_and_lose_nothing(tmp_path):
    voxhub("simulate", "twins", "--out", tmp_path / "in", *SMALL)
    parts = [
        cut(tmp_path / "in", tmp_path / "a", 0, 12),
        cut(tmp_path / "in", tmp_path / "b", 24, 32),
    ]
    with server(tmp_path) as process:
        for part in parts:
            remote = ("--server", process.address, "--map", "m", *COARSE)
            voxhub("replay", part, *remote, "--out", part / "out")
    file = tmp_path / "m.voxhub"
    assert select(file, "SELECT component FROM trajectories") == [(1,), (2,)]
    rejected = "SELECT * FROM links WHERE kind = 8 AND trust = 3 AND from_owner != to_owner"
    assert len(select(file, rejected)) >= 3, "the corridors must have looked alike"
    assert ate(parts[1] / "out", parts[1]) < 0.03
    assert select(file, "SELECT count(*) FROM keyframes WHERE trajectory = 2")[0][0] > 20


def test_a_camera_that_stands_still_keeps_a_bounded_number_of_keyframes(tmp_path):
    random = np.random.default_rng(1)
    v, u = np.mgrid[:120, :160]
    back = 2000 + 3 * u - 20 * np.maximum(v - 85, 0) - 25 * np.maximum(25 - u, 0)
    paint = np.kron(random.integers(40, 220, (15, 20, 3)), np.ones((8, 8, 1))).astype(np.uint8)
    sensors = vh.Sensors(vh.Camera(160, 120, 131, 131, 79.5, 59.5))
    with server(tmp_path) as process, vh.connect(process.address) as link:
        options = {"map.submap_max_keyframes": 10}
        with link.robot("m", sensors, replay=True, options=options) as robot:
            for i in range(750):
                if i % 30 == 0:
                    depth = back.copy()
                    x, y = random.integers(25, 120), random.integers(5, 55)
                    depth[y : y + 30, x : x + 35] = random.integers(1100, 1600)
                noisy = (depth + random.normal(0, 2, depth.shape)).astype(np.uint16)
                robot.send_frame((i + 1) * 100_000_000, noisy, paint)
        described = link.describe_map("m")
        pose = link.read_trajectory("m", 1).map_T_cameras[-1]
        view = link.render_view("m", pose)
    assert described.submap_count >= 3, "it must have taken many"
    assert described.trajectories[0].keyframe_count <= 8
    assert described.trajectories[0].frame_count == 750
    assert np.mean(np.abs(view.depth.astype(int) - depth) < 50) > 0.85
