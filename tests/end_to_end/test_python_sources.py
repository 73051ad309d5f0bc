"""The Python package's own sources of readings: recordings, and RealSense cameras."""

import random
import subprocess

import numpy as np
import pyrealsense2 as rs
import pytest
from program import TIMEOUT_S, server
from recordings import positions
from scipy.spatial.transform import Rotation

import voxhub as vh
from voxhub import readings, realsense
from voxhub.recording import Recording


def test_a_recording_is_played_as_the_program_maps_it(drive, tmp_path):
    recording, poses = Recording(drive), []
    with (
        server(tmp_path) as maps,
        vh.connect(maps.address) as link,
        link.robot("m", recording.sensors, replay=True, on_pose=poses.append) as robot,
    ):
        recording.play(robot)
    assert len(poses) == len(recording) == 40
    live = np.array([pose.map_T_camera[:3, 3] for pose in poses])
    assert np.abs(live - positions(drive.parent / "out/trajectory_live.txt")).max() < 0.001


def test_a_damaged_recording_is_read_or_refused_by_name(drive, tmp_path):
    names = ("sensors.yaml", "depth.txt", "rgb.txt", "odometry.txt", "imu.txt")
    texts = {name: (drive / name).read_bytes()[:400].rpartition(b"\n")[0] for name in names}
    for folder in ("depth", "rgb"):
        (tmp_path / folder).symlink_to(drive / folder)
    rng, refused = random.Random(1), 0
    for _ in range(200):
        damaged = rng.choice(names)
        for name, text in texts.items():
            at = rng.randrange(len(text))
            junk = rng.choice([b"", b"nan", b"\xff", b",", b" ", b"e999", b"\n", b"[", b"\0"])
            changed = text[:at] + junk + text[at + rng.randrange(9) :]
            (tmp_path / name).write_bytes(changed if name == damaged else text)
        try:
            list(Recording(tmp_path))
        except vh.InvalidArgumentError as error:
            assert str(tmp_path) in str(error)
            refused += 1
    assert 20 < refused < 200


def run_realsense(*flags):
    command = ["voxhub-realsense", "--map", "desk", *flags]
    return subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_S)


def test_the_realsense_command_maps_a_bag_of_the_camera(data, tmp_path):
    with server(tmp_path) as maps:
        bag = data / "bags/single_depth_color_640x480.bag"
        result = run_realsense("--server", maps.address, "--bag", bag)
        assert result.returncode == 0 and "frame 1: TRACKING" in result.stdout, result.stderr
        with vh.connect(maps.address) as link:
            sensors = link.describe_map("desk").trajectories[0].sensors
            link.export("desk", tmp_path / "desk.ply")
        missing = run_realsense("--server", maps.address, "--bag", tmp_path / "none.bag")
    assert sensors.camera.fx == pytest.approx(390.4314575) and sensors.depth_units_per_m == 1000
    # The colour camera of a D435 is 15 mm to the left of its depth camera.
    assert sensors.color.camera_T_color[:3, 3] == pytest.approx([-0.015, 0, 0], abs=0.001)
    assert (tmp_path / "desk.ply").stat().st_size > 100_000
    assert missing.returncode == 1 and "none.bag" in missing.stderr


def test_a_realsense_imu_is_mounted_and_its_halves_are_joined():
    """The library's software device stands in for a camera with an IMU."""
    device = rs.software_device()
    stereo, motion = device.add_sensor("Stereo"), device.add_sensor("Motion")
    video = rs.video_stream()
    video.type, video.uid, video.fmt = rs.stream.depth, 0, rs.format.z16
    video.width, video.height, video.fps, video.bpp = 64, 48, 30, 2
    depth, halves = stereo.add_video_stream(video), {}
    rotation = Rotation.from_rotvec([0.1, 0.2, 0.3]).as_matrix()
    for uid, kind in enumerate((rs.stream.gyro, rs.stream.accel), 1):
        stream = rs.motion_stream()
        stream.type, stream.uid, stream.fps, stream.fmt = kind, uid, 200, rs.format.motion_xyz32f
        halves[kind] = motion.add_motion_stream(stream)
    extrinsics = rs.extrinsics()
    extrinsics.rotation, extrinsics.translation = rotation.ravel("F").tolist(), [0.01, 0.02, 0.03]
    halves[rs.stream.gyro].register_extrinsics_to(depth, extrinsics)
    sensors = realsense.sensors_of([depth, *halves.values()], 0.001, "D435I")
    expected = rs.rs2_transform_point_to_point(extrinsics, [1, 2, 3])
    assert (sensors.camera_T_imu @ [1, 2, 3, 1])[:3] == pytest.approx(expected)

    queue = rs.frame_queue(10, keep_frames=True)
    motion.open(list(halves.values()))
    motion.start(queue)
    frames = []
    for kind, stamp_ms, x in (
        (rs.stream.accel, 0, 2),
        (rs.stream.gyro, 5, 7),
        (rs.stream.accel, 20, 6),
    ):
        sample, vector = rs.software_motion_frame(), rs.vector()
        vector.x = x
        sample.data, sample.timestamp = vector, stamp_ms
        sample.profile = halves[kind].as_motion_stream_profile()
        motion.on_motion_frame(sample)
        frames.append(queue.wait_for_frame())
    assert list(realsense.readings_of(frames)) == [readings.Imu(5_000_000, (7, 0, 0), (3, 0, 0))]
    motion.stop()
    motion.close()
