"""The Python package against a real server."""

import dataclasses
import queue
import subprocess
import sys

import faults
import numpy as np
import open3d as o3d
import pytest
from PIL import Image
from program import BUILD, TIMEOUT_S, server
from recordings import Recording, positions

import voxhub as vh

PACKAGE = BUILD.parent / "client/python"
CAMERA = vh.Camera(83, 61, 70, 70, 41, 30)
WALL = np.full((61, 83), 2000, np.uint16)


@pytest.fixture(scope="module")
def connection(tmp_path_factory):
    with server(tmp_path_factory.mktemp("maps")) as process, vh.connect(process.address) as link:
        yield link


@pytest.fixture
def restartable(tmp_path):
    process = faults.Server(tmp_path)
    try:
        with vh.connect(f"127.0.0.1:{process.port}") as link:
            yield process, link
    finally:
        process.kill()


def test_a_robot_gets_the_poses_of_the_cpp_client(connection, drive):
    recording, poses = Recording(drive), []
    with connection.robot("drive", recording.sensors(), replay=True, on_pose=poses.append) as robot:
        numbers = list(recording.play(robot))
    assert [pose.frame_number for pose in poses] == numbers and robot.durable_frame == 40
    live = np.array([pose.map_T_camera[:3, 3] for pose in poses])
    assert live == pytest.approx(positions(drive.parent / "out/trajectory_live.txt"), abs=1e-3)
    assert connection.refine_map("drive").round_count > 0
    final = connection.read_trajectory("drive", robot.trajectory_id)
    assert final.stamps_ns.tolist() == [stamp for stamp, _ in recording.depths]
    assert final.map_T_cameras[:, :3, 3] == pytest.approx(
        positions(drive.parent / "out/trajectory.txt"), abs=1e-3
    )


def test_a_pose_has_its_reason_and_a_frame_may_have_colour_alone(connection, clip):
    recording, poses, warnings = Recording(clip), [], []
    with connection.robot(
        "reasons",
        recording.sensors(),
        replay=True,
        on_pose=poses.append,
        on_warning=warnings.append,
    ) as robot:
        for i, (stamp, path) in enumerate(recording.depths[:4]):
            color_ns, color = recording.colors[i]
            depth = None if i == 2 else np.asarray(Image.open(path))
            robot.send_frame(
                stamp, depth, color.read_bytes(), color_stamp_ns=color_ns + (i == 3) * 10**9
            )
    reason = vh.TrackingReason
    assert [p.reason for p in poses] == [
        reason.FIRST_FRAME,
        reason.ALIGNED,
        reason.COLOR_ONLY,
        reason.ALIGNED,
    ]
    assert poses[1].fit.inlier_ratio > 0.9 and poses[2].fit.feature_count >= 20
    assert len(warnings) == 1 and "colour's stamp" in warnings[0]


def test_a_robot_masks_what_it_knows_and_is_told_what_moves(connection):
    poses, pose = [], vh.pose_from([0, 0, 1], [-0.5, 0.5, -0.5, 0.5])
    columns = np.mgrid[:61, :83][1]
    with connection.robot("masks", vh.Sensors(CAMERA), replay=True, on_pose=poses.append) as robot:
        for i, depth in enumerate([WALL, np.where(columns > 62, 1000, WALL)]):
            robot.send_frame(i, depth, map_T_camera=pose, mask=columns < 23, wants_movers=i > 0)
        with pytest.raises(vh.InvalidArgumentError, match="the mask has the shape"):
            robot.send_frame(2, WALL, mask=[1])
    assert poses[0].movers is None and poses[1].moving_share == pytest.approx(1 / 3, abs=0.02)
    assert poses[1].movers[30, [50, 70]].tolist() == [0, 255]
    assert connection.render_view("masks", pose).depth[30, [10, 40, 70]].tolist() == pytest.approx(
        [0, 2000, 2000], abs=10
    )


def test_a_wall_comes_back_as_views_tiles_distances_and_files(connection, tmp_path):
    """The wall is at x = 2, and the lower half of the image is the robot's own body."""
    pose = vh.pose_from([0, 0, 1], [-0.5, 0.5, -0.5, 0.5])
    color = vh.ColorCamera(
        vh.Camera(120, 90, 90, 90, 60, 45), vh.pose_from([0.03, 0, 0]), vh.Lens([0.01])
    )
    sensors = vh.Sensors(CAMERA, color=color, body_mask=np.mgrid[:61, :83][0] > 30)
    red = np.full((90, 120, 3), (200, 30, 30), np.uint8)
    with connection.robot("wall", sensors, name="Zoë", replay=True) as robot:
        robot.send_frame(1, WALL, red, map_T_camera=pose)
        robot.send_frame(2, WALL / 1000, red, map_T_camera=pose, view=vh.ViewOptions())
    for view in (robot.latest_pose.view, connection.render_view("wall", pose, color=True)):
        assert np.abs(view.depth[5:25, 5:75] - 2000.0).max() <= 3 and not view.depth[35:].any()
    assert view.rgb[15, 40].tolist() == pytest.approx([200, 30, 30], abs=8)

    (update, *_) = updates = list(connection.watch_tiles("wall", follow=False))
    tiles = [tile for update in updates for tile in update.tiles]
    assert updates[-1].caught_up and tiles[0].triangles.max() < len(tiles[0].colors)
    assert tiles[0].vertices[:, 0] + update.map_T_submaps[1][0, 3] == pytest.approx(2, abs=0.01)
    with connection.watch_tiles("wall", [[9, 9, 9], [10, 10, 10]]) as watch:
        stream = iter(watch)
        assert next(stream).tiles == []
        watch.set_region(None)
        assert next(update for update in stream if update.tiles)

    answers = connection.query_points("wall", np.tile([[1.5, 0, 1.3], [-3, 0, 1.3]], (50_001, 1)))
    assert answers.distances_m[-2:] == pytest.approx([0.5, 5], abs=0.1)
    assert answers.gradients[-2] == pytest.approx([-1, 0, 0], abs=0.1)
    assert answers.occupancy[-2:].tolist() == [vh.Occupancy.FREE, vh.Occupancy.UNKNOWN]
    cells = connection.read_slice("wall", (1.1, 1.4))
    xs = cells.origin[0] + cells.cell_size_m * (np.nonzero(cells.occupancy == 2)[1] + 0.5)
    assert len(xs) > 10 and xs == pytest.approx(2, abs=0.11)
    assert connection.read_slice("wall", region=[50, 50, 0, 51, 51, 1]).occupancy.size == 0

    connection.export("wall", tmp_path / "wall.ply")
    assert o3d.io.read_triangle_mesh(str(tmp_path / "wall.ply")).get_center()[0] == pytest.approx(
        2, abs=0.01
    )
    assert set(connection.export("wall", tmp_path / "a b.yaml")) == {
        tmp_path / "a b.yaml",
        tmp_path / "a b.pgm",
    }
    assert Image.open(tmp_path / "a b.pgm").width > 10
    connection.import_map("copy", *connection.export("wall", tmp_path / "wall.voxhub"))
    (trajectory,) = connection.describe_map("copy").trajectories
    assert (trajectory.robot, trajectory.frame_count, trajectory.sensors.color.camera) == (
        "Zoë",
        2,
        color.camera,
    )
    connection.delete_map("copy")
    assert "copy" not in connection.list_maps() and not list(tmp_path.glob("*.partial"))


def test_mistakes_are_named_and_the_stream_goes_on(connection, tmp_path):
    dropped, warnings = [], []
    with connection.robot(
        "bad",
        vh.Sensors(CAMERA, 100),
        replay=True,
        on_dropped=dropped.append,
        on_warning=warnings.append,
    ) as robot:
        for cause, arguments in {
            r"shape \(83, 61\), but its camera needs \(61, 83\)": (1, WALL.T),
            "the depth is int32": (1, WALL.astype(np.int32)),
            "the colour is float64": (1, WALL, np.zeros((61, 83, 3))),
            "no JPEG or PNG": (1, WALL, b"text"),
            "must be an int, of nanoseconds": (1.5, WALL),
        }.items():
            with pytest.raises(vh.InvalidArgumentError, match=cause):
                robot.send_frame(*arguments)
        with pytest.raises(ValueError, match="odom_T_base is not a rigid"):
            robot.send_odometry(1, 2 * np.eye(4))
        assert [robot.send_frame(stamp, WALL) for stamp in (5, 4, 6)] == [1, 2, 3]
    assert [(frame.frame_number, frame.cause) for frame in dropped] == [(2, vh.DropCause.REFUSED)]
    assert "implausible for its scale: at 100 units a metre it runs from 20 to 20 m" in warnings[0]
    with pytest.raises(vh.Error, match="finished"):
        robot.send_frame(7, WALL)
    with pytest.raises(vh.NotFoundError, match="attic"):
        connection.export("attic", tmp_path / "attic.ply")
    with pytest.raises(vh.AlreadyExistsError):
        connection.create_map("bad")
    for cause, change in {
        "folds the image over": {"lens": vh.Lens([-500])},
        "9 coefficients": {"lens": vh.Lens([0] * 9)},
        "must be in metres": {"color": vh.ColorCamera(CAMERA, vh.pose_from([15, 0, 0]))},
        "each needs base_T_camera": {"others": [vh.Sensors(CAMERA)]},
    }.items():
        with pytest.raises(vh.InvalidArgumentError, match=cause):
            connection.robot("bad", dataclasses.replace(vh.Sensors(CAMERA), **change))
    with (
        pytest.raises(ZeroDivisionError),
        connection.robot("bad", vh.Sensors(CAMERA), on_pose=lambda _: 1 / 0) as robot,
    ):
        robot.send_frame(1, WALL)


def test_a_replay_outlasts_kills_with_each_frame_mapped_once(restartable, drive):
    (process, link), recording, poses = restartable, Recording(drive), []
    with link.robot(
        "m", recording.sensors(), replay=True, on_pose=poses.append, on_warning=print
    ) as robot:
        for number in recording.play(robot):
            if number in (9, 22, 39):
                process.kill()
                durable = robot.durable_frame
                process.start()
                assert process.frame_count() >= durable
    assert [pose.frame_number for pose in poses] == [*range(1, 41)]
    link.refine_map("m")  # The reference was refined too.
    final = link.read_trajectory("m", robot.trajectory_id)
    assert final.frame_numbers.tolist() == [*range(1, 41)]
    assert final.map_T_cameras[:, :3, 3] == pytest.approx(
        positions(drive.parent / "out/trajectory.txt"), abs=0.02
    )


def test_a_live_robot_goes_on_by_odometry_while_the_server_is_away(restartable, drive):
    (process, link), recording = restartable, Recording(drive)
    answers, warnings, poses = queue.Queue(), queue.Queue(), []
    with link.robot(
        "m", recording.sensors(), on_pose=answers.put, on_warning=warnings.put
    ) as robot:
        for number in recording.play(robot):
            poses.append(answers.get(timeout=TIMEOUT_S))
            if number in (10, 20):
                process.kill() if number == 10 else process.start()
                while ("trying to resume" if number == 10 else "resumed") not in warnings.get(
                    timeout=TIMEOUT_S
                ):
                    pass
    assert [pose.frame_number for pose in poses] == [*range(1, 41)]
    assert [pose.offline for pose in poses[:20]] == [False] * 10 + [True] * 10
    unbroken = positions(drive.parent / "out/trajectory.txt")
    assert np.array([pose.map_T_camera[:3, 3] for pose in poses]) == pytest.approx(
        unbroken, abs=0.08
    )
    smooth = np.array([pose.smooth_T_camera[:3, 3] for pose in poses])
    assert np.diff(smooth, axis=0) == pytest.approx(np.diff(unbroken, axis=0), abs=0.02)
    assert process.frame_count() >= 20


def test_patience_ends(restartable):
    process, link = restartable
    robot = link.robot("m", vh.Sensors(CAMERA), patience_s=0.3, on_warning=print)
    process.kill()
    with pytest.raises(vh.UnavailableError, match="gave up after"):
        robot.finish()
    with pytest.raises(vh.UnavailableError, match="cannot reach"):
        vh.connect(f"127.0.0.1:{process.port}", timeout_s=0.2)


def test_the_wheel_runs_the_example_in_a_clean_environment(tmp_path):
    def run(*command):
        return subprocess.check_output(command, cwd=tmp_path, text=True, timeout=TIMEOUT_S)

    run(sys.executable, "-m", "pip", "wheel", "--no-deps", PACKAGE)
    run(sys.executable, "-m", "venv", "clean")
    (wheel,) = tmp_path.glob("voxhub-*-py3-none-any.whl")
    run(tmp_path / "clean/bin/pip", "install", wheel)
    with server(tmp_path / "maps") as process:
        assert run(
            tmp_path / "clean/bin/python", PACKAGE / "examples/minimal_robot.py", process.address
        )
    assert len(o3d.io.read_triangle_mesh(str(tmp_path / "demo.ply")).triangles) > 10_000
    assert list(tmp_path.glob("clean/lib/*/site-packages/voxhub/py.typed"))
