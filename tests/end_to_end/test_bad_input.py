import socket

import numpy as np
import pytest
from PIL import Image
from program import ate, failure, rows, server, summary, voxhub


def truncate(path):
    path.write_bytes(path.read_bytes()[:900])


def make_8_bit(path):
    Image.fromarray((np.asarray(Image.open(path)) >> 8).astype(np.uint8)).save(path)


def shrink(path):
    Image.open(path).crop((0, 0, 80, 60)).save(path)


def remove(path):
    path.unlink()


@pytest.mark.parametrize(
    ("listing", "damage", "cause", "frames"),
    [
        ("depth.txt", remove, "No such file", 19),
        ("depth.txt", truncate, "truncated", 19),
        ("depth.txt", make_8_bit, "8-bit; depth must be 16-bit", 19),
        ("depth.txt", shrink, "is 80x60 but the camera is 160x120", 19),
        ("rgb.txt", remove, "No such file", 20),
        ("rgb.txt", truncate, "truncated", 20),
        ("rgb.txt", shrink, "is 80x60 but the camera is 160x120", 20),
    ],
)
def test_one_bad_image_is_named_and_the_rest_is_mapped(clip, listing, damage, cause, frames):
    name = rows(clip / listing)[6][1]
    damage(clip / name)
    (warning,) = voxhub("map", clip, "--out", clip / "out").stderr.splitlines()
    assert f"{listing}:7: {name}" in warning
    assert cause in warning
    assert summary(clip / "out")["frames"] == frames
    assert ate(clip / "out", clip) < 0.01


def test_stamps_out_of_line_and_a_nan_pose_are_named(clip):
    lines = (clip / "depth.txt").read_text().splitlines(keepends=True)
    (clip / "depth.txt").write_text("".join([*lines[:10], lines[9], lines[2], *lines[10:]]))
    poses = rows(clip / "groundtruth.txt")
    poses[4][2] = "nan"
    (clip / "poses.txt").write_text("\n".join(map(" ".join, poses)))
    result = voxhub("map", clip, "--out", clip / "out", "--poses", clip / "poses.txt")
    assert "depth.txt:11: the stamp 1000.300000 repeats" in result.stderr
    assert "depth.txt:12: the stamp 1000.066667 goes back" in result.stderr
    assert "poses.txt:5: the pose holds NaN" in result.stderr
    assert len(rows(clip / "out/trajectory.txt")) == 20


def test_a_recording_that_can_give_nothing_leaves_no_map(clip):
    command = ["map", clip, "--out", clip / "out"]
    assert "voxel size is 5" in failure(*command, "--voxel", 5)
    (clip / "odometry.txt").write_text("1000 0 0 0 0 0 0 1\n")
    assert "needs base_T_camera" in failure(*command)
    (clip / "sensors.yaml").unlink()
    assert "--intrinsics" in failure(*command)
    for _, name in rows(clip / "depth.txt"):
        make_8_bit(clip / name)
    assert "depth must be 16-bit" in failure(*command)
    assert "depth.txt" in failure("map", clip / "rgb", "--out", clip / "out")
    assert not (clip / "out/map.voxhub").exists()


def test_a_map_is_overwritten_only_on_request_and_only_by_a_map(clip):
    command, file = ["map", clip, "--out", clip / "out"], clip / "out/map.voxhub"
    voxhub(*command)
    before = file.read_bytes()
    assert "--overwrite" in failure(*command, "--voxel", 0.04)
    assert "voxel size" in failure(*command, "--voxel", 5, "--overwrite")
    assert file.read_bytes() == before
    voxhub(*command, "--voxel", 0.04, "--overwrite")
    assert "0.04 m" in voxhub("info", file).stdout
    assert [path.name for path in file.parent.glob("map.*")] == ["map.voxhub"]


def test_readers_name_what_is_wrong(mapped_room, tmp_path):
    file, view = mapped_room / "map.voxhub", ["-o", tmp_path / "view.png"]
    assert "no such map file" in failure("info", tmp_path / "none.voxhub")
    assert "not a voxhub map" in failure("info", mapped_room / "mesh.ply")
    assert "NaN" in failure("render", file, "--pose", "nan 0 0 0 0 0 1", *view)
    assert "7 numbers" in failure("render", file, "--pose", "1 2 3", *view)
    assert "the formats are" in failure("export", file, "-o", tmp_path / "mesh.stl")
    assert "minimum above" in failure(
        "export", file, "--region", "1 0 0 0 1 1", "-o", tmp_path / "a.ply"
    )
    assert "cannot write" in failure("export", file, "-o", tmp_path / "none/a.ply")
    assert list(tmp_path.iterdir()) == []


def test_an_unknown_map_and_a_port_in_use_are_named(tmp_path):
    with server(tmp_path) as process:
        assert "'attic' not found" in failure("info", "--server", process.address, "--map", "attic")
        assert "in use" in failure("serve", "--data", tmp_path, "--listen", process.address)
    assert list(tmp_path.iterdir()) == []


def test_an_unreachable_server_is_named(clip):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        message = failure("replay", clip, "--server", address, "--map", "m", "--out", clip / "out")
    assert f"cannot reach a server at {address}" in message


def test_without_a_gpu_auto_takes_the_cpu_aloud_and_cuda_is_an_error(clip, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    command = ["map", clip, "--out", clip / "out"]
    assert "cannot use CUDA: " in failure(*command, "--device", "cuda")
    first_line = voxhub(*command).stdout.splitlines()[0]
    assert first_line.startswith("Using the CPU")
    assert ", since " in first_line
