"""Real cameras in fast motion and at low rates are tracked, or else are said not to be."""

import numpy as np
import open3d as o3d
import pytest
from PIL import Image
from program import ate, frames, rows, step_errors_m, voxhub
from recordings import Recording, matrix
from resampling import resample

LIVE = "trajectory_live.txt"


def mapped(recording, tmp_path, step=1, backwards=False):
    folder = resample(recording, tmp_path / "recording", step, backwards)
    voxhub("map", folder, "--out", tmp_path / "out")
    return tmp_path / "out", folder


def assert_steps_are_as_stated(out, recording):
    errors_m, sigmas_m = step_errors_m(out, recording)
    assert errors_m.max() < 0.1
    assert 1 / 3 < np.linalg.norm(errors_m) / np.linalg.norm(sigmas_m) < 3


@pytest.mark.parametrize(("step", "limit_m"), [(1, 0.02), (6, 0.03)])
def test_fast_turns_are_tracked_at_30_hz_and_at_5(data, tmp_path, step, limit_m):
    out, recording = mapped(data / "fr1_rpy_start", tmp_path, step)
    assert ate(out, recording) <= min(limit_m, 1.1 * ate(out, recording, LIVE))
    assert ate(out, recording, LIVE) <= 0.03
    assert_steps_are_as_stated(out, recording)


def test_a_plain_cabinet_is_tracked_all_round_and_is_in_the_mesh(data, tmp_path):
    out, recording = mapped(data / "fr3_cabinet", tmp_path)
    assert ate(out, recording) <= min(0.05, 1.1 * ate(out, recording, LIVE))
    assert_steps_are_as_stated(out, recording)
    assert {"matched_features", "matched_shape"} & {row["reason"] for row in frames(out)}

    # The cabinet fills the middle of the images, so those pixels must lie on the mesh.
    mesh = o3d.t.geometry.RaycastingScene()
    mesh.add_triangles(o3d.t.io.read_triangle_mesh(str(out / "mesh.ply")))
    read = Recording(recording)
    c = read.camera
    v, u = np.mgrid[200:280:8, 280:360:8].reshape(2, -1)
    for (_, path), (_, *pose) in zip(read.depths, rows(out / "trajectory.txt"), strict=True):
        z = np.asarray(Image.open(path))[v, u] / c["depth_units_per_m"]
        seen = np.array([(u - c["cx"]) / c["fx"] * z, (v - c["cy"]) / c["fy"] * z, z, z * 0 + 1])
        points = (matrix(pose) @ seen).T[z > 0, :3].astype(np.float32)
        assert np.median(mesh.compute_distance(points).numpy()) < 0.03, path


@pytest.mark.parametrize(
    ("name", "step", "backwards"),
    [
        ("fr1_xyz", 30, False),
        ("fr1_rpy_start", 15, False),
        ("fr1_rpy_start", 30, True),
        ("fr3_cabinet", 2, False),
        ("hololens_walk", 5, False),
    ],
)
def test_no_tracked_step_is_far_off_down_to_1_hz(data, tmp_path, name, step, backwards):
    out, recording = mapped(data / name, tmp_path, step, backwards)
    assert np.mean([row["state"] == "TRACKING" for row in frames(out)]) > 0.5
    assert_steps_are_as_stated(out, recording)


def test_a_frame_of_another_place_is_not_tracked_and_leaves_nothing_in_the_map(data, tmp_path):
    recording = resample(data / "fr1_xyz", tmp_path / "recording", 60)
    voxhub("map", recording, "--out", tmp_path / "clean")
    (recording / "other").symlink_to(data / "fr3_cabinet")
    stamp = float(rows(recording / "depth.txt")[5][0]) + 0.1
    for name in ("depth.txt", "rgb.txt"):
        kept = [row for row in rows(recording / name) if abs(float(row[0]) - stamp) > 0.04]
        kept.append([f"{stamp:.6f}", "other/" + rows(data / "fr3_cabinet" / name)[9][1]])
        (recording / name).write_text("".join(" ".join(row) + "\n" for row in kept))
    voxhub("map", recording, "--out", tmp_path / "out")
    stray = frames(tmp_path / "out")[6]
    assert stray["state"] == "LOST"
    assert stray["reason"] in {"no_overlap", "contradicted", "partial_fit"}
    clean, harmed = (
        o3d.io.read_triangle_mesh(str(tmp_path / name / "mesh.ply")).get_surface_area()
        for name in ("clean", "out")
    )
    assert harmed == pytest.approx(clean, rel=0.1)
