"""Articulated robots, simulated from the URDFs of three real ones."""

import shutil

import numpy as np
import open3d as o3d
import pytest
import yaml
from arms import (
    URDFS,
    calibration,
    camera_link,
    joints,
    link_errors_m,
    link_poses,
    mount_error,
    mount_gap,
    poses,
    rms,
    table_errors,
)
from PIL import Image
from program import ate, failure, rows, summary, variant, voxhub
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

SMALL = ("--width", 320, "--rate", 15)


@pytest.fixture
def simulate(data, tmp_path):
    def run(scene, robot, *flags):
        folder = tmp_path / scene
        voxhub("simulate", scene, "--urdf", data / URDFS[robot], "--out", folder, *flags)
        return folder

    return run


def mapped(recording):
    voxhub("map", recording, "--out", recording / "out")
    return recording / "out"


def calibrated(recording, *flags):
    voxhub("calibrate", recording, "--out", recording / "out", *flags)
    return recording / "out"


def arm_vertex_count(out):
    """Of the mesh, above the base and within its reach, where nothing else stands."""
    vertices = np.asarray(o3d.io.read_triangle_mesh(str(out / "mesh.ply")).vertices)
    assert len(vertices) > 10_000
    return np.sum((vertices[:, 2] > -0.02) & (np.linalg.norm(vertices, axis=1) < 1.4))


@pytest.mark.parametrize("robot", URDFS)
def test_a_wrist_camera_is_tracked_across_a_bare_table(simulate, robot):
    recording = simulate("wrist", robot, *SMALL)
    raw_m = link_errors_m(recording, camera_link(recording), recording / "joints.csv")
    assert raw_m.min() > 0.03 and 0.07 < raw_m.max() < 0.1
    colors = (np.asarray(Image.open(recording / name)) for _, name in rows(recording / "rgb.txt"))
    assert sum(np.ptp(color, axis=(0, 1)).max() < 30 for color in colors) > 30, "bare frames"
    out = mapped(recording)
    # Vision must take out nine tenths of what the encoders err by.
    assert ate(out, recording) <= 0.1 * rms(raw_m)
    fixed_m = link_errors_m(recording, camera_link(recording), out / "joints_corrected.csv")
    assert rms(fixed_m) < 0.7 * rms(raw_m)


@pytest.mark.parametrize("robot", URDFS)
def test_a_torso_that_sags_is_held_by_an_empty_table(simulate, robot):
    recording = simulate("torso", robot, *SMALL)
    link, truth = camera_link(recording), joints(recording / "groundtruth_joints.csv")
    read = link_poses(recording, link, joints(recording / "joints.csv", truth["timestamp"]))
    assert np.ptp((read - link_poses(recording, link, truth))[:, 2, 3]) > 0.03
    out = mapped(recording)
    heights_m, tilts_rad = table_errors(recording, poses(out / "trajectory_live.txt"))
    assert heights_m.max() < 0.002 and tilts_rad.max() < 0.002
    (ratio,) = summary(out)["robots"][0]["posture"]["elastic_ratios"]
    # The true ratio is 0.6 of the given one. A third parallel joint hides a part of that error.
    (given,) = yaml.safe_load((recording / "sensors.yaml").read_text())["robot"]["elastic"]
    assert abs(ratio / given["ratio"] - 0.6) < 0.6 * 0.4


@pytest.mark.parametrize(
    ("robot", "tip"), [("panda", "panda_hand_tcp"), ("iiwa", "iiwa_link_ee_kuka")]
)
def test_a_fixed_camera_finds_the_arm_and_maps_none_of_it(simulate, robot, tip):
    recording = simulate("watch", robot, *SMALL)
    assert rms(link_errors_m(recording, tip, recording / "joints.csv")) > 0.068
    out = mapped(recording)
    assert rms(link_errors_m(recording, tip, out / "joints_corrected.csv")) < 0.01
    assert arm_vertex_count(out) == 0
    truth, found, sigmas = (
        joints(path)
        for path in (
            recording / "groundtruth_joints.csv",
            out / "joints_corrected.csv",
            out / "joints_sigma.csv",
        )
    )
    scores = np.array([(found[n] - truth[n]) / sigmas[n] for n in truth.dtype.names[1:8]])
    assert 1 / 3 < rms(scores) < 2


def test_meshes_serve_as_primitives_do_and_without_either_the_arm_is_mapped(data, tmp_path):
    """The UR5 gets a tube for each of its meshes."""
    shutil.copy(data / URDFS["ur5"], tmp_path / "ur5.urdf")
    tubes = {  # A radius, an axis, and the two ends along it.
        "base": (0.07, 2, 0, 0.03),
        "shoulder": (0.06, 1, -0.06, 0.07),
        "upperarm": (0.055, 2, -0.05, 0.47),
        "forearm": (0.045, 2, -0.04, 0.42),
        "wrist1": (0.04, 1, 0.03, 0.13),
        "wrist2": (0.04, 2, 0.03, 0.13),
        "wrist3": (0.035, 1, 0.03, 0.1),
    }
    (tmp_path / "collision").mkdir()
    for name, (radius, axis, low, high) in tubes.items():
        tube = o3d.geometry.TriangleMesh.create_cylinder(radius, high - low, 24, 1)
        tube.translate([0, 0, (low + high) / 2])
        tube.rotate(Rotation.from_euler("x", 90 * (axis - 2), True).as_matrix(), [0, 0, 0])
        o3d.io.write_triangle_mesh(
            str(tmp_path / f"collision/{name}.stl"), tube.compute_triangle_normals()
        )
    recording = tmp_path / "watch"
    flags = ("--urdf", tmp_path / "ur5.urdf", "--seconds", 4, *SMALL)
    voxhub("simulate", "watch", "--out", recording, *flags)
    assert voxhub("map", recording, "--out", tmp_path / "out").stderr == ""
    assert rms(link_errors_m(recording, "tool0", tmp_path / "out/joints_corrected.csv")) < 0.01
    assert arm_vertex_count(tmp_path / "out") == 0

    (recording / "robot.urdf").unlink()
    sensors = recording / "sensors.yaml"
    sensors.write_text(sensors.read_text().partition("robot:")[0])
    assert arm_vertex_count(mapped(recording)) > 100


def test_an_arm_on_a_base_that_drives_is_tracked_with_its_imu_and_odometry(simulate):
    recording = simulate("fetch", "panda", *SMALL, "--seconds", 8)
    out = mapped(recording)
    assert ate(out, recording) < 0.007
    x, _, z = summary(out)["robots"][0]["posture"]["map_T_base"][:3]
    assert (x, z) == pytest.approx((3.72, 0.5), abs=0.1)


def test_the_clock_of_the_encoders_is_found(simulate):
    flags = ("--encoder-error", 0, "--clock-offset", 0.04, "--seconds", 6)
    (robot,) = summary(mapped(simulate("wrist", "ur5", *SMALL, *flags)))["robots"]
    assert robot["posture"]["clock_offset_s"] == pytest.approx(0.04, abs=0.01)


def test_a_mount_that_is_far_off_is_found_with_depth_and_without(simulate, tmp_path):
    recording = simulate("hand-eye", "panda", "--rate", 5)
    assert mount_gap(recording, recording) == pytest.approx((0.3, 20), abs=1e-3)
    out = calibrated(recording)
    gap_m, gap_deg = mount_gap(recording, out)
    assert gap_m < 0.005 and gap_deg < 0.5
    report = calibration(out)
    frozen = [joint["name"] for joint in report["joints"] if joint["frozen"]]
    assert report["enough"] and frozen == ["panda_joint1", "panda_joint7"]
    error, covariance = np.concatenate(mount_error(recording, out)), np.array(report["covariance"])
    low, high = chi2.interval(0.99, 6)
    assert low < error @ np.linalg.solve(covariance[:6, :6], error) < high

    shutil.rmtree(recording / "depth")
    (recording / "depth.txt").unlink()
    assert mount_gap(recording, calibrated(recording))[0] < 0.01
    assert sorted(path.name for path in out.iterdir()) == ["calibration.json", "sensors.yaml"]


def test_colour_alone_finds_it_though_the_encoders_err(simulate):
    recording = simulate("hand-eye", "iiwa", "--rate", 5, "--encoder-error", 3)
    truth = joints(recording / "groundtruth_joints.csv")
    read = joints(recording / "joints.csv", truth["timestamp"])
    errors = {name: truth[name] - read[name] for name in truth.dtype.names[1:]}
    assert np.degrees(np.abs(list(errors.values())).max()) == pytest.approx(3, abs=0.05)
    out = calibrated(recording, "--color-only")
    assert mount_gap(recording, out)[0] < 0.02
    found = [joint for joint in calibration(out)["joints"] if not joint["frozen"]]
    before = rms([errors[joint["name"]].mean() for joint in found])
    after = rms([errors[joint["name"]].mean() - joint["offset"] for joint in found])
    assert len(found) == 5 and after < before / 2

    # What was written serves the recording as it is.
    shutil.copy(out / "sensors.yaml", recording)
    corrected = variant(recording, recording.parent / "short", rows(recording / "depth.txt")[:30])
    voxhub("map", corrected, "--out", recording.parent / "map")
    assert ate(recording.parent / "map", recording) < 0.003


def test_tags_serve_where_the_images_are_raw(simulate):
    recording = simulate("tags", "ur5", "--rate", 4, "--raw", "--width", 480)
    out = calibrated(recording)
    gap_m, gap_deg = mount_gap(recording, out)
    assert gap_m < 0.005 and gap_deg < 0.5 and calibration(out)["tags"] >= 12


def test_real_images_find_a_mount_that_is_far_off(data, tmp_path):
    """The headset's own poses are the odometry of a base that is where its camera is."""
    for name in ("rgb", "rgb.txt"):
        (tmp_path / name).symlink_to(data / "hololens_walk" / name)
    shutil.copy(data / "hololens_walk/groundtruth.txt", tmp_path / "odometry.txt")
    sensors = yaml.safe_load((data / "hololens_walk/sensors.yaml").read_text())
    turn = Rotation.from_rotvec(np.array([-1, 2, 2]) * 20 / 3, degrees=True).as_quat().tolist()
    (tmp_path / "sensors.yaml").write_text(
        yaml.dump(sensors | {"base_T_camera": [0.2, -0.1, 0.2, *turn]})
    )
    found = yaml.safe_load((calibrated(tmp_path) / "sensors.yaml").read_text())["base_T_camera"]
    assert np.linalg.norm(found[:3]) < 0.05
    assert np.degrees(Rotation.from_quat(found[3:]).magnitude()) < 1


def test_a_motion_about_one_axis_is_not_enough(simulate):
    recording = simulate("swivel", "ur5", "--rate", 5)
    message = failure("calibrate", recording, "--out", recording / "out")
    assert "not enough: the camera has turned about one axis only" in message
    report = calibration(recording / "out")
    assert not report["enough"] and all(joint["frozen"] for joint in report["joints"])
    # Up, as the camera has it. One frozen direction slides along that, and one turns about it.
    up = poses(recording / "groundtruth.txt")[0, 2, :3]
    directions = np.array(report["frozen_directions"])
    slide = np.concatenate([up, np.zeros(3)])
    assert len(directions) == 2
    assert np.linalg.lstsq(directions.T, slide, rcond=None)[1] < 0.01


def replace(name, old, new):
    def change(folder):
        text = (folder / name).read_text()
        assert old in text
        (folder / name).write_text(text.replace(old, new))

    return change


def in_degrees(folder):
    header = (folder / "joints.csv").read_text().partition("\n")[0]
    table = np.loadtxt(folder / "joints.csv", delimiter=",", skiprows=1)
    table[:, 1:] = np.degrees(table[:, 1:])
    np.savetxt(folder / "joints.csv", table, "%.6f", ",", header=header, comments="")


@pytest.fixture(scope="module")
def glance(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated") / "glance"
    voxhub("simulate", "wrist", "--out", folder, "--width", 80, "--seconds", 0.2)
    return folder


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (replace("robot.urdf", "</joint>", ""), "robot.urdf: line"),
        (replace("robot.urdf", "0 0 0.42", "0 0 ${upper}"), "this is xacro"),
        (lambda f: (f / "robot.urdf").rename(f / "robot.urdf.xacro"), "must be expanded"),
        (replace("sensors.yaml", "tool", "tool0"), "no link 'tool0'; it has link0"),
        (replace("joints.csv", "elbow", "knee"), "no joint 'knee'; it has waist"),
        (replace("sensors.yaml", "fixed", "fixed\n  joint_offsets: {knee: 0}"), "no joint 'knee'"),
        (replace("sensors.yaml", "fixed", "wheeled"), "the choices are fixed, planar, free"),
        (in_degrees, "radians, not degrees"),
        (lambda f: (f / "joints.csv").unlink(), "joints.csv"),
    ],
)
def test_bad_input_is_named(glance, tmp_path, damage, message):
    damage(recording := shutil.copytree(glance, tmp_path / "recording"))
    for command in ("map", "calibrate"):
        assert message in failure(command, recording, "--out", tmp_path / command)
    assert not (tmp_path / "map/map.voxhub").exists()


def test_a_missing_mesh_is_named_and_the_rest_goes_on(glance, tmp_path):
    recording = shutil.copytree(glance, tmp_path / "recording")
    replace("robot.urdf", '<sphere radius="0.04"/>', '<mesh filename="wrist.stl"/>')(recording)
    assert "wrist.stl of link5" in voxhub("map", recording, "--out", tmp_path / "out").stderr
    message = failure("calibrate", recording, "--out", tmp_path / "out")
    assert "not enough: the camera has hardly moved" in message
    assert "would be lost" in failure("calibrate", recording, "--out", recording)
