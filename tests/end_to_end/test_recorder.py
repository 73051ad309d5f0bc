"""`voxhub serve --record` keeps what robots send, as recordings."""

import numpy as np
from PIL import Image
from program import rows, server, until, voxhub
from recordings import Recording, gap_m, positions

import voxhub as vh


def replay(recording, folder, *flags):
    with server(folder / "maps", "--record", folder / "recorded", *flags) as process:
        voxhub(
            "replay", recording, "--server", process.address, "--map", "m", "--out", folder / "a"
        )
    (recorded,) = (folder / "recorded/m").iterdir()
    return recorded


def test_a_recorded_stream_is_mapped_as_it_was(drive, tmp_path):
    recorded = replay(drive, tmp_path)
    for (stamp, copy), (sent_ns, sent) in zip(
        Recording(recorded).depths, Recording(drive).depths, strict=True
    ):
        assert stamp == sent_ns and np.array_equal(Image.open(copy), Image.open(sent))
    voxhub("map", recorded, "--out", tmp_path / "b")
    assert gap_m(tmp_path / "a", tmp_path / "b", "trajectory_live.txt") < 0.001


def test_the_reduced_frames_of_a_live_robot_are_recorded_at_the_cameras_size(tmp_path):
    folder, poses = tmp_path / "vga", []
    voxhub("simulate", "corridor", "--out", folder, "--rate", 5, "--seconds", 3, "--no-flaws")
    recording = Recording(folder)
    with (
        server(tmp_path / "maps", "--record", tmp_path / "recorded") as process,
        vh.connect(process.address) as link,
        link.robot("m", recording.sensors(), name="../rover", on_pose=poses.append) as robot,
    ):
        for number in recording.play(robot):
            until(lambda: len(poses) == number)  # noqa: B023
    (recorded,) = (tmp_path / "recorded/m").iterdir()
    voxhub("map", recorded, "--out", tmp_path / "out")
    live = np.array([pose.map_T_camera[:3, 3] for pose in poses])
    assert np.abs(positions(tmp_path / "out/trajectory_live.txt") - live).max() < 0.02


def test_the_recorder_stops_at_its_limit_and_the_robot_goes_on(drive, tmp_path, capfd):
    recorded = replay(drive, tmp_path, "--record-limit", "1MB")
    assert sum(file.stat().st_size for file in recorded.rglob("*.*")) < 1_100_000
    assert 0 < len(rows(recorded / "depth.txt")) < len(rows(tmp_path / "a/trajectory.txt")) == 40
    assert "--record-limit" in capfd.readouterr().err
