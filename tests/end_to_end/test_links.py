"""Live robots on narrow links, and on none. No test here depends on how fast the machine is."""

import contextlib
import queue
import subprocess
import time

import faults
import numpy as np
import open3d as o3d
import pytest
from isolation import in_loopback_namespace
from lossy_network import SERVER_HOST, lossy_network
from PIL import Image
from program import BUILD, TIMEOUT_S, ate, failure, frames, rows, server, until, voxhub
from recordings import Recording, matrix
from scipy.spatial import KDTree

import voxhub as vh
from voxhub._outbox import Outbox


@contextlib.contextmanager
def stoppable_server(folder):
    process = faults.Server(folder)
    try:
        with vh.connect(f"127.0.0.1:{process.port}", wait_for_server=False) as link:
            yield process, link
    finally:
        process.kill()


def test_a_live_replay_accounts_for_its_frames_on_a_slow_link(drive, tmp_path):
    with server(tmp_path / "maps") as process:
        flags = [drive, "--server", process.address, "--map", "m", "--out", tmp_path]
        printed = voxhub("replay", *flags, "--live", "--bandwidth", 1, "--round-trip", 80).stdout
        assert "--live" in voxhub("replay", *flags, "--bandwidth", 1, status=2).stderr
        assert "shorter than" in failure("replay", *flags, "--live", "--stall", 9000)
    assert f"{40 - len(rows(tmp_path / 'trajectory_live.txt'))} skipped" in printed
    assert float(printed.split("median ")[1].split()[0]) > 80
    assert len(frames(tmp_path)) == len(rows(tmp_path / "trajectory.txt"))
    assert ate(tmp_path, drive) < 0.03


@in_loopback_namespace
def test_a_robot_fits_real_tcp_that_loses_and_delays_packets(tmp_path):
    room = tmp_path / "room"
    voxhub("simulate", "room", "--out", room, "--seconds", 4, "--no-flaws")
    address = f"{SERVER_HOST}:7447"
    serve = [BUILD / "voxhub", "serve", "--data", tmp_path, "--listen", address, "--insecure"]
    with (
        lossy_network(bits_per_s=3e6, delay_s=0.015, loss=0.01) as (in_namespace, lost),
        subprocess.Popen([*in_namespace, *serve], stdout=subprocess.PIPE) as process,
    ):
        try:
            process.stdout.readline()
            flags = ["--server", address, "--map", "m", "--out", tmp_path, "--live"]
            printed = voxhub("replay", room, *flags).stdout
        finally:
            process.terminate()
    print(printed, len(lost), "packets were lost")
    assert lost and " 0 lost" in printed
    assert float(printed.split(" Mbit/s")[0].split()[-1]) < 3
    assert ate(tmp_path, room) < 0.01


def test_fast_turns_are_tracked_in_what_3_mbit_carry(data, tmp_path, monkeypatch):
    """The bound is 1.3 times the 0.5 cm that a free link has to reach."""
    folder, answers = data / "fr1_rpy_start", queue.SimpleQueue()
    recording = Recording(folder)
    color_stamps = np.array([stamp for stamp, _ in recording.colors])
    monkeypatch.setattr(Outbox, "budget_of_next_frame", lambda _: 3e6 / 8 / 30)
    monkeypatch.setattr(Outbox, "has_room_for_detail", False)
    options = tmp_path / "options.yaml"
    options.write_text("service: {max_frame_wait_s: 60}")
    with server(tmp_path, "--options", options) as process, vh.connect(process.address) as link:
        with link.robot("m", recording.sensors(), on_pose=answers.put) as robot:
            for stamp, depth in recording.depths:
                color_ns, color = recording.colors[np.abs(color_stamps - stamp).argmin()]
                depth = np.asarray(Image.open(depth)).astype(np.uint16)
                robot.send_frame(stamp, depth, color.read_bytes(), color_stamp_ns=color_ns)
                assert answers.get(timeout=TIMEOUT_S).state == vh.TrackingState.TRACKING
        assert robot.link_status.sent_bytes < len(recording.depths) * 3e6 / 8 / 30
        link.refine_map("m")
        final = link.read_trajectory("m", 1)
    poses = [[*pose[:3, 3], *vh.quaternion_of(pose)] for pose in final.map_T_cameras]
    np.savetxt(tmp_path / "trajectory.txt", np.column_stack([final.stamps_ns / 1e9, poses]), "%.6f")
    assert ate(tmp_path, folder) < 0.0065


def test_two_minutes_without_a_link_leave_no_hole(tmp_path):
    """The robot drives at a quarter of its pace, so that the outage is the middle 30 m."""
    folder, answers = tmp_path / "loop", queue.SimpleQueue()
    voxhub("simulate", "loop", "--out", folder, "--width", 160, "--rate", 6, "--no-flaws")
    recording = Recording(folder)
    start_ns = recording.depths[0][0]
    recording.imu = []
    for name in ("depths", "colors", "odometry"):
        setattr(
            recording, name, [(4 * (t - start_ns) + 10**9, x) for t, x in getattr(recording, name)]
        )
    times_s = [stamp / 1e9 for stamp, _ in recording.depths]
    first, last = np.searchsorted(times_s, times_s[-1] / 2 + np.array([-60, 60]))

    with stoppable_server(tmp_path / "maps") as (process, link):
        options = {"voxel_size_m": 0.04, "wheeled": True, "spool_folder": tmp_path / "spool"}
        with link.robot("m", recording.sensors(), on_pose=answers.put, **options) as robot:
            until(lambda: robot.link_status.connected)
            for number in recording.play(robot):
                assert answers.get(timeout=TIMEOUT_S).offline or not first < number <= last
                if number in (first, last):
                    process.kill() if number == first else process.start()
                    until(lambda: robot.link_status.connected == (number == last))  # noqa: B023
        assert sorted(file.name for file in (tmp_path / "spool").iterdir()) == [
            "lock",
            "open",
            "state",
        ]
        assert [each.component for each in link.describe_map("m").trajectories] == [1, 1]
        link.refine_map("m")
        link.export("m", tmp_path / "mesh.ply")

    mesh = KDTree(o3d.io.read_triangle_mesh(str(tmp_path / "mesh.ply")).vertices)
    camera, truth = recording.sensors().camera, dict(recording.table("groundtruth.txt"))
    stamps = np.array(list(truth))
    v, u = np.mgrid[0 : camera.height : 8, 0 : camera.width : 8]
    rays = np.dstack([(u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy, np.ones(u.shape)])
    shares = []
    for stamp, file in Recording(folder).depths[::3]:
        z = np.asarray(Image.open(file))[v, u] / recording.camera["depth_units_per_m"]
        pose = matrix(truth[stamps[np.abs(stamps - stamp).argmin()]])
        points = (rays * z[..., None])[(z > 0) & (z < 3)] @ pose[:3, :3].T + pose[:3, 3]
        shares.append(np.mean(mesh.query(points)[0] < 0.1))
    print(min(shares), np.mean(shares))
    assert min(shares) > 0.9


def test_a_live_robot_outlasts_the_default_patience(tmp_path, monkeypatch):
    monkeypatch.setattr("voxhub.robot.DEFAULT_PATIENCE_S", 0.2)
    sensors, wall = (
        vh.Sensors(vh.Camera(40, 30, 35, 35, 20, 15)),
        np.full((30, 40), 2000, np.uint16),
    )
    with (
        stoppable_server(tmp_path) as (process, link),
        link.robot("m", sensors, patience_s=0.2) as robot,
    ):
        until(lambda: robot.link_status.connected)
        process.kill()
        time.sleep(1.5)
        process.start()
        robot.send_frame(1, wall)
        until(lambda: robot.durable_frame == 1)


@pytest.mark.parametrize("odometry_restarts", [False, True])
def test_a_robot_starts_without_its_server_and_knows_its_place(drive, tmp_path, odometry_restarts):
    recording, poses = Recording(drive), queue.SimpleQueue()
    options = {"on_pose": poses.put, "spool_folder": tmp_path / "spool"}
    with stoppable_server(tmp_path / "maps") as (process, link):
        with link.robot("m", recording.sensors(), **options) as robot:
            until(lambda: robot.link_status.connected)
            last = [poses.get(timeout=TIMEOUT_S) for _ in recording.play(robot)][-1]
            robot.send_odometry(*recording.odometry[-1])
        process.kill()
        with link.robot("m", recording.sensors(), **options) as robot:
            assert robot.trajectory_id == 0
            assert robot.map_T_odom == pytest.approx(last.map_T_odom, abs=0.01)
            stamp, odom_T_base = recording.odometry[-1]
            for step in (1, 2):
                robot.send_odometry(
                    stamp + step * 10**8, np.eye(4) if odometry_restarts else odom_T_base
                )
            robot.send_frame(stamp + 2 * 10**8, np.asarray(Image.open(recording.depths[-1][1])))
            pose = poses.get(timeout=TIMEOUT_S)
            expected = last.map_T_odom @ odom_T_base @ recording.mount("base_T_camera")
            assert pose.offline and pose.map_T_camera == pytest.approx(expected, abs=0.02)
            process.start()
        assert robot.trajectory_id == 1 and robot.durable_frame == pose.frame_number
