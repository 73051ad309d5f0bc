import subprocess

import numpy as np
import open3d as o3d
import pytest
from PIL import Image
from program import TIMEOUT_S, failure, rows, server, voxhub
from recordings import Recording, gap_m
from resampling import cut
from ros_messages import messages_for, write_bag

FORMATS = ["a.bag", "a.db3", "a.mcap"]


def ros(*arguments, status=0):
    result = subprocess.run(
        ["voxhub-ros", *map(str, arguments)], capture_output=True, text=True, timeout=TIMEOUT_S
    )
    assert result.returncode == status, result.stderr
    return result


@pytest.fixture(scope="module")
def fr1_xyz(data, tmp_path_factory):
    out = tmp_path_factory.mktemp("fr1_xyz")
    start = cut(data / "fr1_xyz", out / "start", 0, 5)
    voxhub("map", start, "--out", out)
    return Recording(start), out


@pytest.mark.parametrize("name", FORMATS)
def test_fr1_xyz_as_a_bag_gives_the_folders_trajectory(fr1_xyz, tmp_path, name):
    recording, out = fr1_xyz
    bag = write_bag(
        tmp_path / name, messages_for(name).of_robot(recording, depth="16UC1; compressedDepth png")
    )
    intrinsics = " ".join(
        str(recording.camera[key]) for key in ("fx", "fy", "cx", "cy", "depth_units_per_m")
    )
    assert voxhub("map", bag, "--out", tmp_path, "--intrinsics", intrinsics).stderr == ""
    assert max(gap_m(tmp_path, out), gap_m(tmp_path, out, "trajectory_live.txt")) < 0.001


def test_the_realsense_bag_gives_a_mesh_and_a_bag_with_no_images_lists_its_topics(data, tmp_path):
    voxhub("map", data / "bags/single_depth_color_640x480.bag", "--out", tmp_path)
    mesh = o3d.io.read_triangle_mesh(str(tmp_path / "mesh.ply"))
    assert len(mesh.triangles) > 10_000 and 1 < np.median(np.asarray(mesh.vertices)[:, 0]) < 2
    red, _, blue = np.asarray(mesh.vertex_colors).T
    assert (red > blue + 0.15).mean() > 0.1, "the wall is ochre"
    message = failure("map", data / "bags/talker.mcap", "--out", tmp_path / "none")
    assert "no depth" in message and "/topic (std_msgs/msg/String)" in message


@pytest.mark.parametrize(
    ("name", "odometry", "depth", "color", "slack_units"),
    [
        ("a.bag", "/tf", "mono16", "bgr8", 0),
        ("a.db3", "/odom", "16UC1", "rgb8", 0),
        ("a.mcap", "/tf", "32FC1", "bgra8", 0),
        ("a.bag", "/odom", "32FC1; compressedDepth", "jpeg", 15),
    ],
)
def test_a_bag_converts_to_the_folder_that_it_was_made_from(
    drive, tmp_path, name, odometry, depth, color, slack_units
):
    source, messages = Recording(drive), messages_for(name)

    def joints(stamp, *names):
        still = np.zeros(0)
        fields = {
            "name": names,
            "position": np.full(len(names), stamp / 10),
            "velocity": still,
            "effort": still,
        }
        return (
            stamp,
            "/joint_states",
            lambda: messages.make(
                "sensor_msgs/JointState", header=messages.header(stamp * 10**9, ""), **fields
            ),
        )

    events = [
        *messages.of_robot(source, odometry, depth=depth, color=color),
        joints(1, "a"),
        joints(2, "b"),
        joints(3, "a"),
    ]
    assert (
        ros(
            "convert",
            write_bag(tmp_path / name, events),
            "--out",
            tmp_path / "copy",
            "--depth-units-per-m",
            5000,
        ).stderr
        == ""
    )
    copy = Recording(tmp_path / "copy")
    assert copy.camera == source.camera
    for key in ("base_T_camera", "camera_T_imu"):
        assert copy.mount(key) == pytest.approx(source.mount(key))
    for kind in ("odometry", "imu", "depths", "colors"):
        for (stamp, value), (true_stamp, true) in zip(
            getattr(copy, kind), getattr(source, kind), strict=True
        ):
            assert stamp == true_stamp
            if kind in ("odometry", "imu"):
                assert value == pytest.approx(true)
            else:
                errors = np.abs(np.asarray(Image.open(value), int) - np.asarray(Image.open(true)))
                assert errors.max() <= slack_units if kind == "depths" else errors.mean() < 1
    assert (copy.folder / "joints.csv").read_text().split() == [
        "timestamp,a,b",
        "2.000000,0.1,0.2",
        "3.000000,0.3,0.2",
    ]


def test_a_bag_streams_to_a_server(drive, tmp_path):
    bag = write_bag(tmp_path / "a.mcap", messages_for("a.mcap").of_robot(Recording(drive)))
    with server(tmp_path / "maps") as process:
        assert (
            ros("replay", bag, "--server", process.address, "--map", "m", "--out", tmp_path).stderr
            == ""
        )
    assert gap_m(tmp_path, drive.parent / "out") < 0.001


def test_two_raw_cameras_are_listed_and_then_both_mapped(tmp_path):
    folder, messages = tmp_path / "rig", messages_for("a.db3")
    voxhub(
        "simulate",
        "corridor",
        "--out",
        folder,
        "--width",
        160,
        "--rate",
        10,
        "--seconds",
        2,
        "--raw",
        "--side-camera",
    )
    voxhub("map", folder, "--out", folder / "out")
    bag = write_bag(
        tmp_path / "a.db3",
        [
            *messages.of_robot(Recording(folder)),
            *messages.of_camera(Recording(folder / "side"), "side"),
        ],
    )
    assert "/camera/depth/image, /side/depth/image; choose with --topic depth=NAME" in failure(
        "map", bag, "--out", tmp_path
    )
    voxhub(
        "map",
        bag,
        "--out",
        tmp_path,
        "--topic",
        "depth=/camera/depth/image",
        "--topic",
        "depth=side/depth/image",
    )
    assert gap_m(tmp_path, folder / "out") < 0.001
    areas = [
        o3d.io.read_triangle_mesh(str(out / "mesh.ply")).get_surface_area()
        for out in (tmp_path, folder / "out")
    ]
    assert areas[0] == pytest.approx(areas[1], rel=0.01)


def test_what_keeps_frames_from_coming_through_is_named(drive, tmp_path, monkeypatch):
    source, messages = Recording(drive), messages_for("a.bag")
    out = ["--out", tmp_path / "out", "--overwrite"]
    (tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))

    def without(word):
        return write_bag(
            tmp_path / f"{word}.bag",
            [event for event in messages.of_robot(source) if word not in event[1]],
        )

    assert "no depth: " in failure("map", without("depth"), *out)
    assert "no camera info: /camera/depth/image" in failure("map", without("info"), *out)
    bag = without("static")
    assert "a missing transform: tf does not join 'base_link' to 'camera_optical'" in failure(
        "map", bag, *out
    )
    assert "going without the IMU" in voxhub("map", bag, *out, "--topic", "odometry=none").stderr
    assert "there is no imu topic /gyro; those of that type are /imu" in failure(
        "map", bag, *out, "--topic", "imu=/gyro"
    )
    bag.write_bytes(bag.read_bytes()[9000:])
    assert "static.bag cannot be read as a bag" in failure("map", bag, *out)

    source.colors = [(stamp + 3600 * 10**9, path) for stamp, path in source.colors]
    late = [(stamp % (3600 * 10**9), *rest) for stamp, *rest in messages.of_robot(source)]
    bag = write_bag(tmp_path / "late.bag", late)
    assert "/camera/color/image: clocks apart" in voxhub("map", bag, *out).stderr
    assert len(rows(tmp_path / "out/trajectory.txt")) == 40
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "pip install" in failure("map", bag, *out)
    assert list((tmp_path / "scratch").iterdir()) == []
