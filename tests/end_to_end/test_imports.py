"""Maps go out to OpenVDB and NanoVDB, and come in from level sets and meshes."""

import json
import shutil
import subprocess

import numpy as np
import open3d as o3d
import pytest
from program import failure, frames, require, rows, server, voxhub
from sites import errors_m
from surfaces import distances_m, read_mesh

import voxhub as vh


def run(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


@pytest.fixture(scope="module")
def remote(tmp_path_factory):
    with server(tmp_path_factory.mktemp("maps"), "--memory", "1GB") as process:
        yield ("--server", process.address, "--map")


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    """Its map is in the scene's frame, and has been exported as `map.vdb` and `map.submaps.vdb`."""
    folder = tmp_path_factory.mktemp("office")
    voxhub("simulate", "office", "--out", folder, "--width", 200, "--rate", 2, "--no-flaws")
    (folder / "small.yaml").write_text("map: {submap_turn_rad: 3}\nbackend: {merging: false}\n")
    voxhub("map", folder, "--out", folder, "--options", folder / "small.yaml")
    for name in ("map.vdb", "map.submaps.vdb"):
        voxhub("export", folder / "map.voxhub", "-o", folder / name)
    return folder


def imported(file, remote, name, *flags):
    voxhub("import", file, *remote, name, *flags)
    assert "sound" in voxhub("check", *remote, name).stdout
    voxhub("export", *remote, name, "-o", file.parent / f"{name}.ply")
    return read_mesh(file.parent / f"{name}.ply")


def assert_localizes(remote, name, folder):
    voxhub(
        "simulate",
        "office",
        "--out",
        folder,
        "--width",
        200,
        "--rate",
        5,
        "--seconds",
        4,
        "--no-flaws",
    )
    hint = np.array(rows(folder / "groundtruth.txt")[0][1:], float) + np.array(
        [0.2, -0.1, 0, 0, 0, 0, 0]
    )
    voxhub(
        "replay",
        folder,
        *remote,
        name,
        "--out",
        folder,
        "--localize",
        "--initial-pose",
        " ".join(map(str, hint)),
    )
    assert {frame["state"] for frame in frames(folder)[5:]} == {"TRACKING"}
    assert errors_m(folder / "trajectory.txt", folder)[5:].max() < 0.03


def test_the_tools_of_openvdb_and_nanovdb_read_the_exports(office, tmp_path):
    require("vdb_print", "nanovdb_validate")
    assert [line.split()[0] for line in run("vdb_print", office / "map.vdb").splitlines()][:2] == [
        "distance",
        "color",
    ]
    assert "submap_2_weight" in run("vdb_print", office / "map.submaps.vdb")
    voxhub("export", office / "map.voxhub", "-o", tmp_path / "map.nvdb")
    run("nanovdb_validate", tmp_path / "map.nvdb")
    run("nanovdb_convert", tmp_path / "map.nvdb", tmp_path / "back.vdb")
    # This compares the name, the type, the box and the count of voxels.
    there, back = (
        run("vdb_print", file).split()[:5] for file in (office / "map.vdb", tmp_path / "back.vdb")
    )
    assert there == back


def test_submaps_come_back_without_loss(office, remote):
    mesh, original = (
        imported(office / "map.submaps.vdb", remote, "apart"),
        read_mesh(office / "mesh.ply"),
    )
    assert np.allclose(mesh.vertices, original.vertices, atol=1e-4)
    assert np.allclose(mesh.vertex_colors, original.vertex_colors, atol=1.1 / 255)


def test_a_fused_export_comes_back_as_a_map_to_query_and_localize_in(office, remote, tmp_path):
    mesh, original = imported(office / "map.vdb", remote, "fused"), read_mesh(office / "mesh.ply")
    for points, other in ((mesh.vertices, original), (original.vertices, mesh)):
        assert np.mean(distances_m(points, other) < 0.002) > 0.99
    with vh.connect(remote[1]) as link:
        answers = link.query_points("fused", [[0, 0, 0.6]])
    assert answers.occupancy[0] == vh.Occupancy.FREE
    (before,) = json.loads(
        voxhub("query", office / "map.voxhub", "--point", "0 0 0.6", "--json").stdout
    )["points"]
    assert answers.distances_m[0] == pytest.approx(before["distance_m"], abs=0.01)
    assert_localizes(remote, "fused", tmp_path)


def test_a_mesh_of_a_room_becomes_a_map_to_localize_in(office, remote, tmp_path):
    voxhub("export", office / "map.voxhub", "-o", tmp_path / "room.glb", "--max-error", 0.01)
    mesh = imported(tmp_path / "room.glb", remote, "room")
    assert np.mean(distances_m(read_mesh(office / "mesh.ply").vertices, mesh) < 0.01) > 0.98
    assert_localizes(remote, "room", tmp_path / "drive")


def test_a_closed_hall_is_free_inside_across_its_submaps(remote, tmp_path):
    hall = o3d.geometry.TriangleMesh.create_box(30, 4, 3)
    hall.triangles = o3d.utility.Vector3iVector(np.array(hall.triangles)[:, ::-1])
    o3d.io.write_triangle_mesh(str(tmp_path / "hall.obj"), hall)
    with vh.connect(remote[1]) as link:
        link.import_map("hall", tmp_path / "hall.obj", voxel_size_m=0.05)
        assert link.describe_map("hall").submap_count == 2
        answers = link.query_points("hall", [[x, 1, 1.5] for x in range(2, 29)])
        link.export("hall", tmp_path / "hall.ply")
    assert (answers.occupancy == vh.Occupancy.FREE).all()
    assert np.allclose(answers.distances_m, 1, atol=0.05)
    assert read_mesh(tmp_path / "hall.ply").get_surface_area() == pytest.approx(444, rel=0.03)


def test_another_tools_level_set_is_imported(remote, tmp_path):
    run(
        "vdb_tool", "-sphere", "r=0.5", "voxel=0.025", "c=(20,1,2)", "-write", tmp_path / "ball.vdb"
    )
    radii_m = np.linalg.norm(
        np.array(imported(tmp_path / "ball.vdb", remote, "ball").vertices) - [20, 1, 2], axis=1
    )
    assert len(radii_m) > 5000 and abs(radii_m - 0.5).max() < 0.0025


def test_a_damaged_or_huge_file_is_refused_and_leaves_nothing(office, remote, tmp_path):
    whole, file = (office / "map.vdb").read_bytes(), tmp_path / "bad.vdb"

    def refusal(name=file):
        return failure("import", name, *remote, "bad")

    for content in (b"", b"no grid at all" * 9, whole[:60], whole[: len(whole) // 2]):
        file.write_bytes(content)
        assert "no OpenVDB file" in refusal()
    # The first grid's name claims to be 4 GB long.
    at = whole.index(b"distance") - 4
    file.write_bytes(whole[:at] + b"\xff" * 4 + whole[at + 4 :])
    assert "more than the server's 1000 MB" in refusal()
    run("vdb_tool", "-sphere", "r=500", "voxel=25", "-write", file)
    assert "is it in metres" in refusal()
    run("vdb_tool", "-sphere", "r=0.5", "voxel=0.025", "-ls2fog", "-write", file)
    assert "one level set" in refusal()
    o3d.io.write_triangle_mesh(
        str(tmp_path / "mm.ply"), o3d.geometry.TriangleMesh.create_box(9000, 9000, 3000)
    )
    assert "is it in metres" in refusal(tmp_path / "mm.ply")
    assert "no mesh" in refusal(shutil.copy(file, tmp_path / "grid.stl"))
    assert "bad" not in voxhub("list", *remote[:2]).stdout


def test_random_damage_never_harms_the_server(remote, tmp_path):
    run("vdb_tool", "-sphere", "r=0.3", "voxel=0.05", "-write", tmp_path / "ball.vdb")
    whole, random, refused = (tmp_path / "ball.vdb").read_bytes(), np.random.default_rng(2), 0
    with vh.connect(remote[1]) as link:
        for trial in range(12):
            damaged = np.frombuffer(whole, np.uint8).copy()
            damaged[random.integers(0, len(whole), 30)] = 255
            (tmp_path / "bad.vdb").write_bytes(damaged.tobytes())
            try:
                link.import_map(f"trial-{trial}", tmp_path / "bad.vdb")
                assert link.check_map(f"trial-{trial}") == []
            except vh.InvalidArgumentError:
                refused += 1
    assert refused > 0
