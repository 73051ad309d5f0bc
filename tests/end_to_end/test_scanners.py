"""Lasers and lidars, alone and beside a camera, from recordings."""

import shutil

import numpy as np
import open3d as o3d
import pytest
import yaml
from PIL import Image
from program import ate, evo_aligned, frames, rows, summary, voxhub
from recordings import Recording, matrix, positions
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

CAMERA = ("--width", 160, "--rate", 10)
LASER = ("--scanner", "laser")


def simulated(folder, scene, *flags):
    voxhub("simulate", scene, "--out", folder, *flags)
    return folder


def mapped(folder, *flags):
    voxhub("map", folder, "--out", folder / "out", *flags)
    return folder / "out"


def walls_of(out):
    """Returns the centres of the occupied cells of the 2D map."""
    voxhub("export", out / "map.voxhub", "-o", out / "plan.yaml", "--resolution", 0.05)
    plan = yaml.safe_load((out / "plan.yaml").read_text())
    cells = np.argwhere(np.asarray(Image.open(out / plan["image"]))[::-1] == 0)[:, ::-1]
    return (cells + 0.5) * plan["resolution"] + plan["origin"][:2]


def test_intel_lab_is_within_15_cm_and_has_single_walls(data, tmp_path):
    lab = data / "intel_lab"
    voxhub("map", lab, "--out", tmp_path)
    assert ate(tmp_path, lab) <= 0.15
    assert len(rows(tmp_path / "trajectory.txt")) == 910

    # Doubled walls would take twice the cells that the reference's poses give the same scans.
    angles = np.linspace(-np.pi / 2, np.pi / 2, 180)
    beams = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    truth, aligned = evo_aligned(tmp_path / "trajectory.txt", lab / "groundtruth.txt")
    map_T_world = matrix(rows(tmp_path / "trajectory.txt")[0][1:]) @ np.linalg.inv(
        aligned.poses_se3[0]
    )
    hits = []
    for pose, (_, ranges) in zip(truth.poses_se3, Recording(lab).ranges, strict=True):
        placed = map_T_world @ pose
        hits.append((beams * ranges[:, None])[ranges < 20] @ placed[:2, :3].T + placed[:2, 3])
    walls, hits = walls_of(tmp_path), np.concatenate(hits)
    assert np.mean(KDTree(hits).query(walls)[0] < 0.15) > 0.9
    assert np.mean(KDTree(walls).query(hits)[0] < 0.15) > 0.9
    assert len(walls) < len(np.unique(np.floor(hits / 0.05), axis=0))


def test_kitti_01_is_no_worse_than_kiss_icp_and_its_road_lies_under_the_car(data, tmp_path):
    voxhub("map", data / "kitti_01", "--voxel", 0.25, "--out", tmp_path)
    assert ate(tmp_path, data / "kitti_01") <= 0.0977  # `tools/benchmark lidar` measures this.
    vertices = np.asarray(o3d.io.read_triangle_mesh(str(tmp_path / "mesh.ply")).vertices)
    heights_m = KDTree(vertices).query(positions(tmp_path / "trajectory.txt"))[0]
    assert np.median(heights_m) == pytest.approx(1.73, abs=0.1)
    assert np.linalg.norm(vertices, axis=1).max() > 150


@pytest.mark.parametrize("scene", ["blackout", "wall", "corridor"])
def test_a_camera_and_a_laser_are_as_accurate_as_the_better_alone(scene, tmp_path):
    both = simulated(tmp_path / "both", scene, *CAMERA, *LASER, "--seconds", 20)
    laser = simulated(tmp_path / "laser", scene, *LASER, "--no-camera", "--seconds", 20)
    camera = simulated(tmp_path / "camera", scene, *CAMERA, "--seconds", 20)
    errors_m = {folder.name: ate(mapped(folder), folder) for folder in (both, laser, camera)}
    assert errors_m["both"] <= min(errors_m["laser"], errors_m["camera"]), errors_m


@pytest.mark.parametrize("scanner", ["lidar", "ringless"])
def test_a_lidar_alone_is_deskewed_and_maps_the_walls(scanner, tmp_path):
    flags = ("--scanner", scanner, "--no-camera", "--seconds", 12)
    folder = simulated(tmp_path / "ring", "loop", *flags)
    (folder / "odometry.txt").unlink()
    out = mapped(folder, "--voxel", 0.05)
    assert ate(out, folder) < 0.03 and {row["state"] for row in frames(out)} == {"TRACKING"}
    mesh = o3d.io.read_triangle_mesh(str(out / "mesh.ply"))
    floor = np.asarray(mesh.vertices)[np.asarray(mesh.vertex_normals)[:, 2] > 0.95, 2]
    assert len(floor) > 5000 and np.median(np.abs(floor)) < 0.03


def test_a_camera_colours_what_a_lidar_sees_beyond_its_depth(tmp_path):
    flags = ("--scanner", "lidar", "--seconds", 2, "--no-flaws")
    folder = simulated(tmp_path / "both", "corridor", *CAMERA, *flags)
    mesh = o3d.io.read_triangle_mesh(str(mapped(folder) / "mesh.ply"))
    ahead_m, colors = np.asarray(mesh.vertices)[:, 0], np.asarray(mesh.vertex_colors)
    assert np.ptp(colors[ahead_m > 13], axis=1).mean() > 0.02
    assert np.ptp(colors[ahead_m < -0.5], axis=1).max() < 0.02


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    """A robot with a camera and a laser has mapped most of a ring of corridors."""
    return mapped(
        simulated(tmp_path_factory.mktemp("ring") / "a", "loop-a", *CAMERA, *LASER, "--no-flaws")
    )


def test_a_robot_with_only_a_laser_localizes_in_the_map_of_one_with_both(ring, tmp_path):
    visit = simulated(tmp_path / "visit", "loop-a", *LASER, "--no-camera", "--seed", 2)
    (visit / "laser.txt").write_text("\n".join(map(" ".join, rows(visit / "laser.txt")[80:])))
    out = shutil.copytree(ring, tmp_path / "out")
    voxhub("map", visit, "--out", out, "--localize")
    truth = dict(Recording(visit).table("groundtruth.txt"))
    states = {row["stamp"]: row["state"] for row in frames(out)}
    errors_m = [
        np.linalg.norm(
            np.array(row[1:4], float)
            - np.array(truth[round(float(row[0]) * 1e3) * 10**6][:3], float)
        )
        for row in rows(out / "trajectory_live.txt")
        if states[row[0]] == "TRACKING"
    ]
    assert len(errors_m) > 0.7 * len(states) and max(errors_m) < 0.15


@pytest.mark.parametrize("scanner", ["laser", "lidar"])
def test_two_robots_are_joined_by_scans_though_the_walls_of_a_ring_fit_twice(scanner, tmp_path):
    flags = ("--scanner", scanner, "--no-camera")
    halves = [simulated(tmp_path / n, f"loop-{n}", *flags) for n in "ab"]
    voxhub("map", *halves, "--out", tmp_path, "--voxel", 0.1)
    robots = summary(tmp_path)["robots"]
    assert robots[0]["component"] == robots[1]["component"]
    assert max(robot["error"]["ate_rmse_m"] for robot in robots) < 0.05
    gaps_m = positions(tmp_path / "trajectory_b.txt") - positions(halves[1] / "groundtruth.txt")
    assert np.abs(gaps_m).max() < 0.15
    vertices = o3d.io.read_triangle_mesh(str(tmp_path / "mesh.ply")).vertices
    assert (len(vertices) == 0) == (scanner == "laser")


def test_a_wrong_mount_of_the_laser_is_refined(tmp_path):
    folder = simulated(tmp_path / "both", "office", *CAMERA, *LASER, "--no-flaws")
    sensors = yaml.safe_load((folder / "sensors.yaml").read_text())
    true = sensors["base_T_laser"]
    turn = Rotation.from_euler("z", 3, degrees=True).as_quat().tolist()
    sensors["base_T_laser"] = [true[0] + 0.06, true[1] - 0.05, true[2], *turn]
    (folder / "sensors.yaml").write_text(yaml.safe_dump(sensors))
    (found,) = summary(mapped(folder, "--no-refine"))["robots"][0]["base_T_scanners"]
    assert np.linalg.norm(np.subtract(found, true)[:3]) < 0.02
    assert np.degrees(Rotation.from_quat(found[3:]).magnitude()) < 0.5


def test_an_erased_wall_of_a_laser_is_gone_until_undo(ring, tmp_path):
    out = shutil.copytree(ring, tmp_path / "out")

    def count():
        return np.all(np.abs(walls_of(out) - [4, 0]) < [0.8, 1.8], axis=1).sum()

    before = count()
    voxhub("edit", "erase", out / "map.voxhub", "--region", "3 -2 -1 5 2 4")
    assert before > 40 and count() == 0
    voxhub("edit", "undo", out / "map.voxhub")
    assert count() > 0.9 * before
