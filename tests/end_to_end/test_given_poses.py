"""Poses for --poses, as other programs write them."""

import json
import re

import numpy as np
import pytest
from program import voxhub
from recordings import Recording, matrix
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("given_poses")
    voxhub("simulate", "brisk", "--out", folder, "--width", 120, "--rate", 10, "--seconds", 3)
    truth = dict(Recording(folder).table("groundtruth.txt"))
    stamps = [stamp for stamp, _ in Recording(folder).depths]
    poses = [matrix(truth[min(truth, key=lambda t: abs(t - stamp))]) for stamp in stamps]
    return folder, np.array(stamps) / 1e9, np.array(poses)


def numbers(poses, w_first=False):
    quaternions = Rotation.from_matrix(poses[:, :3, :3]).as_quat(scalar_first=w_first)
    return np.hstack([poses[:, :3, 3], quaternions])


def fused(walk, file, *flags):
    """Returns the warnings, and how far the poses are from the true ones."""
    out = file.parent / "out"
    result = voxhub(
        "map", walk[0], "--out", out, "--overwrite", "--voxel", 0.05, "--poses", file, *flags
    )
    found = np.array([matrix(row[1:]) for row in np.loadtxt(out / "trajectory.txt")])
    return result.stderr, np.abs(found - walk[2]).max()


@pytest.mark.parametrize("form", ["kitti", "replica", "stamped", "scannet", "log", "json", "more"])
def test_matrices_and_further_columns_are_read(walk, tmp_path, form):
    _, stamps, poses = walk
    file = tmp_path / f"poses.{form}"
    if form == "scannet":
        file.mkdir()
        for i, pose in enumerate(poses):
            np.savetxt(file / f"{i}.txt", pose)
    elif form == "log":
        lines = (
            f"{i} {i} {i + 1}\n" + "\n".join(" ".join(map(str, row)) for row in pose)
            for i, pose in enumerate(poses)
        )
        file.write_text("\n".join(lines))
    elif form == "json":
        cameras = [{"extrinsic": np.linalg.inv(pose).T.ravel().tolist()} for pose in poses]
        file.write_text(json.dumps({"parameters": cameras}))
    else:
        rows = poses.reshape(-1, 16)
        tables = {
            "kitti": [rows[:, :12]],
            "replica": [rows],
            "stamped": [stamps, rows[:, :12]],
            "more": [stamps, numbers(poses), stamps],
        }
        np.savetxt(file, np.column_stack(tables[form]))
    assert fused(walk, file) == ("", pytest.approx(0, abs=1e-3))


CONVENTIONS = {
    "RUB": lambda poses: numbers(poses @ np.diag([1, -1, -1, 1])),
    "FLU": lambda poses: numbers(poses @ matrix([0, 0, 0, 0.5, -0.5, 0.5, 0.5])),
    "RDF,inverse": lambda poses: numbers(np.linalg.inv(poses)),
    "RDF,cm": lambda poses: numbers(poses) * [100, 100, 100, 1, 1, 1, 1],
    "RDF,wxyz": lambda poses: numbers(poses, w_first=True),
}


@pytest.mark.parametrize("words", CONVENTIONS)
def test_poses_that_do_not_fit_get_the_convention_that_does(walk, tmp_path, words):
    np.savetxt(tmp_path / "poses.txt", np.column_stack([walk[1], CONVENTIONS[words](walk[2])]))
    said, _ = fused(walk, tmp_path / "poses.txt")
    assert re.search(r"--pose-convention (\w+(,\w+)*)", said)[1] == words
    assert fused(walk, tmp_path / "poses.txt", "--pose-convention", words) == (
        "",
        pytest.approx(0, abs=1e-3),
    )


def test_a_map_in_utm_coordinates_has_the_same_fine_mesh(walk, tmp_path):
    shift = np.array([690_000, 5_335_000, 500])
    meshes = []
    for offset, kind in ((0 * shift, "<f4"), (shift, "<f8")):
        np.savetxt(
            tmp_path / "poses.txt",
            np.column_stack([walk[1], numbers(walk[2]) + np.pad(offset, (0, 4))]),
        )
        fused(walk, tmp_path / "poses.txt")
        header, body = (tmp_path / "out/mesh.ply").read_bytes().split(b"end_header\n", 1)
        count = int(re.search(rb"element vertex (\d+)", header)[1])
        meshes.append(
            np.frombuffer(body, [("p", kind, 3), ("c", "u1", 3), ("n", "f4", 3)], count)["p"]
            - offset
        )
    assert len(meshes[1]) == pytest.approx(len(meshes[0]), rel=0.05)
    # The two lattices may differ, so vertices are up to a voxel apart along the surface.
    assert np.quantile(KDTree(meshes[0]).query(meshes[1])[0], 0.95) < 0.05
