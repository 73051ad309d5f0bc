import json

import numpy as np
import open3d as o3d
import pytest
from PIL import Image
from program import ate, frames, rows, summary, variant, view_error, voxhub
from recordings import matrix, positions
from resampling import resample


@pytest.fixture(scope="module")
def fr1(data):
    return data / "fr1_xyz"


@pytest.fixture(scope="module")
def mapped_fr1(fr1, tmp_path_factory):
    return map_at_1_cm(fr1, tmp_path_factory.mktemp("fr1"))


def map_at_1_cm(recording, out):
    voxhub("map", recording, "--voxel", 0.01, "--out", out)
    return out


def assert_as_good(out, unharmed, fr1):
    """Tracking is held to a millimetre. The refinement varies by that much with its keyframes."""
    live = "trajectory_live.txt"
    assert ate(out, fr1, live) < ate(unharmed, fr1, live) + 0.001
    assert ate(out, fr1) <= 0.009


def test_fr1_xyz_is_tracked_in_every_frame(fr1, mapped_fr1):
    (robot,) = summary(mapped_fr1)["robots"]
    assert (robot["frames"], robot["odometry_only_frames"], robot["lost_frames"]) == (798, 0, 0)
    assert ate(mapped_fr1, fr1, "trajectory_live.txt") <= 0.011
    assert ate(mapped_fr1, fr1) <= 0.009
    assert summary(mapped_fr1)["peak_memory_mb"] < 1000


def test_frames_csv_has_a_row_for_each_pose_with_its_reason_and_its_fit(mapped_fr1):
    first, *rest = table = frames(mapped_fr1)
    assert [row["stamp"] for row in table] == [r[0] for r in rows(mapped_fr1 / "trajectory.txt")]
    assert (first["state"], first["reason"]) == ("TRACKING", "first_frame")
    medians = {
        key: np.median([float(row[key]) for row in rest])
        for key in ("overlap", "inlier_ratio", "residual_m", "feature_count")
    }
    assert 0.5 < medians["overlap"] < 1 and 0.7 < medians["inlier_ratio"] <= 1
    assert 0.001 < medians["residual_m"] < 0.02 and medians["feature_count"] > 50


def test_eval_pairs_real_stamps_as_evo_does(fr1, mapped_fr1):
    result = voxhub("eval", mapped_fr1 / "trajectory.txt", fr1 / "groundtruth.txt", "--json")
    assert json.loads(result.stdout)["ate_rmse_m"] == pytest.approx(ate(mapped_fr1, fr1), rel=1e-5)


@pytest.mark.parametrize("index", [0, 200, 400, 600, 797])
def test_a_view_of_fr1_xyz_matches_the_real_depth(fr1, mapped_fr1, tmp_path, index):
    error, covered = view_error(mapped_fr1, fr1, index, tmp_path)
    assert error <= 0.01
    assert covered > 0.9


def test_every_third_frame_is_enough_and_a_tum_folder_needs_no_sensors_file(fr1, tmp_path):
    third = variant(fr1, tmp_path / "rgbd_dataset_freiburg1_xyz", rows(fr1 / "depth.txt")[::3])
    (third / "sensors.yaml").unlink()
    assert ate(map_at_1_cm(third, tmp_path / "out"), fr1) <= 0.03


def test_colour_ten_pixels_off_does_not_hurt(fr1, mapped_fr1, tmp_path):
    shifted = variant(fr1, tmp_path / "shifted", rows(fr1 / "depth.txt"))
    (shifted / "rgb").unlink()
    (shifted / "rgb").mkdir()
    for _, name in rows(fr1 / "rgb.txt"):
        pixels = np.pad(Image.open(fr1 / name), ((6, 0), (8, 0), (0, 0)), "edge")[:480, :640]
        Image.fromarray(pixels).save(shifted / name, quality=90)
    assert_as_good(map_at_1_cm(shifted, tmp_path / "out"), mapped_fr1, fr1)


def test_repeated_depth_images_do_not_hurt(fr1, mapped_fr1, tmp_path):
    frames = rows(fr1 / "depth.txt")
    stale = [(stamp, frames[i - (i % 4 == 3)][1]) for i, (stamp, _) in enumerate(frames)]
    out = map_at_1_cm(variant(fr1, tmp_path / "stale", stale), tmp_path / "out")
    assert_as_good(out, mapped_fr1, fr1)


@pytest.mark.parametrize(
    ("name", "limit_m"), [("fr3_sitting_static", 0.008), ("d435i_wrist", 0.003)]
)
def test_other_cameras_work_with_the_same_defaults(data, tmp_path, name, limit_m):
    voxhub("map", data / name, "--out", tmp_path)
    assert summary(tmp_path)["robots"][0]["lost_frames"] == 0
    assert ate(tmp_path, data / name, "trajectory_live.txt") <= limit_m
    assert ate(tmp_path, data / name) <= limit_m


@pytest.mark.parametrize("has_odometry", [True, False])
def test_a_walk_through_an_office_closes_its_loops(data, tmp_path, has_odometry):
    walk = data / "hololens_walk"
    voxhub("map", walk if has_odometry else resample(walk, tmp_path / "walk"), "--out", tmp_path)
    live_m = ate(tmp_path, walk, "trajectory_live.txt")
    assert summary(tmp_path)["robots"][0]["lost_frames"] == 0 and live_m <= 0.05
    assert ate(tmp_path, walk) <= min(0.025, 1.1 * live_m)
    assert summary(tmp_path)["loops"] >= 10
    assert_the_2d_map_has_the_furniture(tmp_path)


def assert_the_2d_map_has_the_furniture(out):
    """The mesh tells where the tops of tables are. Without odometry the map is tilted."""
    grid = json.loads(voxhub("query", out / "map.voxhub", "--slice", "--json").stdout)
    cells = np.reshape(grid["occupancy"], (grid["height"], grid["width"]))
    slice_R_map = matrix(grid.get("map_T_slice", [0, 0, 0, 0, 0, 0, 1]))[:3, :3].T

    def share(points, occupancy):
        x, y = ((points[:, :2] - grid["origin"]) // grid["cell_size_m"]).astype(int).T
        return np.mean(cells[y, x] == occupancy)

    mesh = o3d.io.read_triangle_mesh(str(out / "mesh.ply")).compute_vertex_normals()
    is_level = np.asarray(mesh.vertex_normals) @ slice_R_map[2] > 0.95
    level = np.asarray(mesh.vertices)[is_level] @ slice_R_map.T
    counts, edges = np.histogram(level[:, 2], np.arange(-3, 1, 0.05))
    tops = level[np.abs(level[:, 2] - edges[counts.argmax()] - 0.75) < 0.35]
    assert len(tops) > 5000 and share(tops, "occupied") > 0.95
    assert share(positions(out / "trajectory.txt") @ slice_R_map.T, "free") > 0.98
