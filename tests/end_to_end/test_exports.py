"""Each export in its format's own library, and `voxhub query`.

OpenVDB and OctoMap read theirs in tests/server/exports_test.cc.
"""

import contextlib
import json
import sqlite3

import gtsam
import numpy as np
import open3d as o3d
import pytest
import yaml
from PIL import Image
from program import failure, server, summary, voxhub


@pytest.fixture(scope="module")
def corridor(tmp_path_factory):
    """A map in the scene's frame: the floor is at z = 0, and the walls at y = -1.2 and 1.2."""
    folder = tmp_path_factory.mktemp("corridor")
    voxhub("simulate", "corridor", "--out", folder, "--width", 240, "--rate", 8, "--seconds", 10)
    voxhub("map", folder, "--out", folder / "out", "--poses", folder / "groundtruth.txt")
    return folder / "out"


def export(out, file, *flags):
    voxhub("export", out / "map.voxhub", "-o", file, *flags)
    return str(file)


def read_mesh(file):
    return o3d.io.read_triangle_mesh(str(file))


def test_grids_take_under_40_kb_for_each_square_metre(mapped_room, corridor):
    for out in (mapped_room, corridor):
        with contextlib.closing(sqlite3.connect(out / "map.voxhub")) as database:
            (size,) = database.execute("SELECT sum(length(content)) FROM grids").fetchone()
        assert size / read_mesh(out / "mesh.ply").get_surface_area() <= 40_000


def test_ply_has_no_seam_between_its_chunks(corridor):
    mesh = read_mesh(corridor / "mesh.ply")
    assert mesh.get_max_bound()[0] > 10
    count = len(mesh.vertices)
    assert count - len(mesh.remove_duplicated_vertices().vertices) < 10


def test_glb_is_the_mesh_with_y_up(corridor, tmp_path):
    region = ["--region", "2 -9 -9 7 9 9"]
    ply = read_mesh(export(corridor, tmp_path / "a.ply", *region))
    glb = read_mesh(export(corridor, tmp_path / "a.glb", *region))
    assert len(glb.triangles) == len(ply.triangles) > 50_000
    x, y, z = ply.get_center()
    assert glb.get_center() == pytest.approx([x, z, -y], abs=0.02)
    linear = np.asarray(ply.vertex_colors) ** 2.2
    assert np.asarray(glb.vertex_colors).mean(0) == pytest.approx(linear.mean(0), abs=0.02)


def test_surfels_lie_on_the_floor_and_face_up(corridor, tmp_path):
    file = export(corridor, tmp_path / "a.surfels.ply", "--region", "4 -0.5 -0.3 7 0.5 0.3")
    cloud = o3d.t.io.read_point_cloud(file).point
    assert 1 <= len(cloud.positions) / (3 / 0.02**2) < 2  # Noise adds crossings along the floor.
    assert np.quantile(np.abs(cloud.positions.numpy()[:, 2]), 0.95) < 0.01
    assert np.median(cloud.normals.numpy()[:, 2]) > 0.98
    assert np.median(cloud.radius.numpy()) == pytest.approx(0.014, abs=0.001)
    assert 0 < cloud.confidence.numpy().min() < cloud.confidence.numpy().max() <= 1


def test_a_ros_map_has_its_walls_where_they_are(corridor, tmp_path):
    export(corridor, tmp_path / "hall: 1.yaml", "--band", "0.3 1")
    meta = yaml.safe_load((tmp_path / "hall: 1.yaml").read_text())
    darkness = 1 - np.asarray(Image.open(tmp_path / meta["image"]))[::-1] / 255
    y, x = (np.indices(darkness.shape) + 0.5) * meta["resolution"]
    x, y = x + meta["origin"][0], y + meta["origin"][1]
    occupied, free = darkness > meta["occupied_thresh"], darkness < meta["free_thresh"]
    along = (x > 3) & (x < 8)
    assert free[along & (np.abs(y) < 0.5)].all()
    assert not (free | occupied)[along & (np.abs(y) > 1.45)].any()
    assert np.median(np.abs(y[along & occupied])) == pytest.approx(1.2, abs=0.1)

    cells = json.loads(
        voxhub("query", corridor / "map.voxhub", "--slice", "--band", "0.3 1", "--json").stdout
    )
    assert (
        np.reshape(cells["occupancy"], (cells["height"], -1)) == "occupied"
    ).tolist() == occupied.tolist()
    assert (np.reshape(cells["distances_m"], occupied.shape) == 0).tolist() == occupied.tolist()


def test_g2o_is_the_graph_at_its_optimum(mapped_room, tmp_path):
    graph, poses = gtsam.readG2o(export(mapped_room, tmp_path / "a.g2o"), True)
    counts = summary(mapped_room)
    assert poses.size() == counts["keyframes"] + counts["submaps"] + 1
    assert graph.size() == 2 * counts["keyframes"] + counts["submaps"] + counts["loops"]
    assert 2 * graph.error(poses) < 6 * graph.size()
    voxhub("optimize", tmp_path / "a.g2o", "-o", tmp_path / "b.g2o")


def test_an_empty_region_gives_empty_files(corridor, tmp_path):
    region = ["--region", "90 0 0 91 1 1"]
    for name in ("a.ply", "a.glb", "a.surfels.ply", "a.vdb", "a.bt", "a.g2o"):
        export(corridor, tmp_path / name, *region)
        assert (tmp_path / name).stat().st_size < 1000
    command = ["export", corridor / "map.voxhub", *region, "-o"]
    assert "knows nothing of that region" in failure(*command, tmp_path / "a.yaml")
    assert "whole map" in failure(*command, tmp_path / "a.voxhub")


def test_a_map_goes_from_one_server_to_another(corridor, tmp_path):
    with server(tmp_path / "a") as first, server(tmp_path / "b") as second:
        here, there = ["--server", first.address], ["--server", second.address]
        voxhub("import", corridor / "map.voxhub", *here, "--map", "hall")
        voxhub("export", *here, "--map", "hall", "-o", tmp_path / "copy.voxhub")
        voxhub("import", tmp_path / "copy.voxhub", *there, "--map", "twin")
        voxhub("export", *there, "--map", "twin", "-o", tmp_path / "mesh.ply")
        voxhub("create", *there, "--map", "attic")
        assert "exists already" in failure("create", *there, "--map", "twin")
        assert voxhub("list", *there).stdout == "attic\ntwin\n"
        voxhub("delete", *there, "--map", "twin")
        assert json.loads(voxhub("list", *there, "--json").stdout) == {"maps": ["attic"]}
    assert (tmp_path / "mesh.ply").read_bytes() == (corridor / "mesh.ply").read_bytes()


def test_query_answers_points_from_flags_and_from_a_file(corridor, tmp_path):
    command = ["query", corridor / "map.voxhub"]
    (tmp_path / "points.csv").write_text("x,y,z\n5,0,0.4\n5,0,0\n5,3,1\n")
    answers = json.loads(voxhub(*command, "--points", tmp_path / "points.csv", "--json").stdout)
    above, on, beyond = answers["points"]
    assert [p["occupancy"] for p in (above, on, beyond)] == ["free", "occupied", "unknown"]
    assert above["distance_m"] == pytest.approx(0.4, abs=0.03)
    assert above["gradient"][2] > 0.95
    assert voxhub(*command, "--point", "-50 0 1").stdout.split()[-5:-3] == ["unknown", "10.000"]
    assert "is no point" in failure(*command, "--point", "1 2")
    assert "give --point" in failure(*command)
    assert "1MB or more" in voxhub(*command, "--memory", 1, status=2).stderr
