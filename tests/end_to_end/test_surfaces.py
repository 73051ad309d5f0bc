"""The geometry and the colours of exported meshes."""

import json
import shutil
import struct

import numpy as np
import open3d as o3d
import pytest
from PIL import Image
from program import failure, rows, server, voxhub
from recordings import Recording, matrix
from scipy.ndimage import minimum_filter
from scipy.spatial import cKDTree
from surfaces import Model, distances_m, psnr, read_mesh, small_piece_count

import voxhub as vh


def views(folder):
    """Yields each frame's depth in metres, its colour, and its true pose."""
    recording = Recording(folder)
    truth = rows(folder / "groundtruth.txt")
    for (_, depth), (_, color), row in zip(recording.depths, recording.colors, truth, strict=True):
        depth_m = np.array(Image.open(depth)) / recording.camera["depth_units_per_m"]
        yield depth_m.astype(np.float32), np.array(Image.open(color), float), matrix(row[1:])


def intrinsics(folder):
    camera = Recording(folder).camera
    return o3d.camera.PinholeCameraIntrinsic(
        *(camera[k] for k in ("width", "height", "fx", "fy", "cx", "cy"))
    )


@pytest.fixture(scope="module")
def exact(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exact")
    camera = ("--rate", 1, "--width", 320, "--no-flaws", "--exact-depth")
    voxhub("simulate", "office", "--out", folder, *camera)
    return folder


@pytest.fixture(scope="module")
def truth(office, exact):
    """This samples the true surface where the camera has readings, with its normals."""
    folder, cloud = exact, o3d.geometry.PointCloud()
    sensed = [depth_m for depth_m, _, _ in views(office)][::2]
    for (depth_m, _, pose), sensed_m in zip(views(folder), sensed, strict=False):
        depth = o3d.geometry.Image(depth_m * (sensed_m > 0))
        cloud += cloud.create_from_depth_image(depth, intrinsics(folder), np.linalg.inv(pose), 1)
    cloud = cloud.select_by_index(
        [kept[0] for kept in cloud.voxel_down_sample_and_trace(0.015, [-9] * 3, [9] * 3)[2]]
    )
    cloud.estimate_normals(o3d.geometry.KDTreeSearchParamKNN(8))
    return np.array(cloud.points), np.array(cloud.normals)


def map_office(folder, kind="structured_light"):
    camera = ("--rate", 2, "--width", 320, "--no-flaws", "--depth-kind", kind)
    voxhub("simulate", "office", "--out", folder, *camera)
    sensors = folder / "sensors.yaml"
    sensors.write_text(sensors.read_text().replace("structured_light", kind))
    voxhub("map", folder, "--out", folder / "out", "--poses", folder / "groundtruth.txt")
    return folder


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    return map_office(tmp_path_factory.mktemp("office"))


def fringe_share(mesh, exact):
    """Returns the share of vertices that a true view sees through by over 10 cm."""
    points, K = np.array(mesh.vertices), intrinsics(exact).intrinsic_matrix
    is_fringe = np.zeros(len(points), bool)
    for depth_m, _, pose in views(exact):
        seen = (points - pose[:3, 3]) @ pose[:3, :3]
        pixels = np.rint((seen @ K.T)[:, :2] / seen[:, 2:]).astype(int)
        inside = (seen[:, 2] > 0.3) & ((pixels >= 0) & (pixels < depth_m.shape[::-1])).all(axis=1)
        u, v = pixels[inside].T
        is_fringe[inside] |= minimum_filter(depth_m, 5)[v, u] - seen[inside, 2] > 0.1
    return is_fringe.mean()


@pytest.mark.parametrize("kind", ["structured_light", "active_stereo"])
def test_a_mesh_has_no_crumbs_or_fringes_and_keeps_thin_legs(kind, office, exact, truth, tmp_path):
    seen = truth[0]
    if kind != "structured_light":
        office = map_office(tmp_path, kind)
    assert small_piece_count(office / "out/mesh.ply") <= 10
    assert fringe_share(read_mesh(office / "out/mesh.ply"), exact) < 0.001
    is_kept = distances_m(seen, read_mesh(office / "out/mesh.ply")) < 0.03
    x, y, z = seen.T
    legs = (z > 0.08) & (z < 0.3) & (x > 0.3) & (x < 1.3) & (y > 1) & (y < 2)
    assert legs.sum() > 50
    assert is_kept[legs].mean() >= 0.9
    # A stereo camera's far walls are rougher than 3 cm; docs/performance.md has that figure.
    assert is_kept.mean() >= 0.98 or kind == "active_stereo"


def test_normals_point_into_the_room(office):
    mesh = read_mesh(office / "out/mesh.ply")
    points, normals = np.array(mesh.vertices), np.array(mesh.vertex_normals)
    assert np.allclose(np.linalg.norm(normals, axis=1), 1, atol=1e-4)
    assert np.median(normals[abs(points[:, 2]) < 0.005], axis=0) == pytest.approx(
        [0, 0, 1], abs=0.03
    )
    assert np.median(normals[points[:, 0] > 2.99], axis=0) == pytest.approx([-1, 0, 0], abs=0.03)


def test_at_a_centimetre_the_mesh_is_as_accurate_as_that_of_open3d(office, truth, tmp_path):
    voxhub("map", office, "--out", tmp_path, "--poses", office / "groundtruth.txt", "--voxel", 0.01)
    grid = o3d.t.geometry.VoxelBlockGrid(
        ("tsdf", "weight"), (o3d.core.float32,) * 2, (1, 1), 0.01, 8
    )
    for depth_m, _, pose in views(office):
        depth = o3d.t.geometry.Image(o3d.core.Tensor(depth_m))
        camera = [
            o3d.core.Tensor(m) for m in (intrinsics(office).intrinsic_matrix, np.linalg.inv(pose))
        ]
        blocks = grid.compute_unique_block_coordinates(depth, *camera, 1.0, 10.0, 4.0)
        grid.integrate(blocks, depth, *camera, 1.0, 10.0, 4.0)
    # Its default would drop what fewer than four frames have seen.
    theirs = grid.extract_triangle_mesh(weight_threshold=0.0).to_legacy()

    def error_m(mesh):
        (points, normals), vertices = truth, np.array(mesh.vertices)
        nearest = cKDTree(points).query(vertices)[1]
        return abs(((vertices - points[nearest]) * normals[nearest]).sum(axis=1)).mean()

    assert error_m(read_mesh(tmp_path / "mesh.ply")) <= error_m(theirs)


@pytest.mark.parametrize("error_m", [0.005, 0.02])
def test_a_decimated_mesh_stays_within_its_error(office, tmp_path, error_m):
    voxhub("export", office / "out/map.voxhub", "-o", tmp_path / "few.ply", "--max-error", error_m)
    whole, few = read_mesh(office / "out/mesh.ply"), read_mesh(tmp_path / "few.ply")
    assert len(few.triangles) < 0.7 * len(whole.triangles)
    assert distances_m(whole.vertices, few).max() <= error_m
    o3d.utility.random.seed(0)
    assert distances_m(few.sample_points_uniformly(100_000).points, whole).max() <= error_m


def test_exposure_and_vignetting_leave_no_patches(office, tmp_path):
    """Each frame gets an exposure and a white balance of its own, and dark corners."""
    folder, random = tmp_path / "in", np.random.default_rng(0)
    shutil.copytree(office, folder, ignore=shutil.ignore_patterns("out"))
    v, u = np.mgrid[-120:120, -160:160] / 200
    for _, file in Recording(folder).colors:
        gain = random.uniform(0.55, 0.9) * random.uniform(0.9, 1.1, 3)
        darker = np.array(Image.open(file)) * gain * (1 - 0.4 * (u * u + v * v))[..., None]
        Image.fromarray(darker.astype(np.uint8)).save(file, quality=92)
    plain = read_mesh(office / "out/mesh.ply")

    def unevenness(*flags):
        voxhub(
            "map",
            folder,
            "--out",
            tmp_path,
            "--poses",
            folder / "groundtruth.txt",
            "--overwrite",
            *flags,
        )
        mesh = read_mesh(tmp_path / "mesh.ply")
        nearest = cKDTree(np.array(plain.vertices)).query(np.array(mesh.vertices))[1]
        ratios = (np.array(mesh.vertex_colors) + 0.01) / (
            np.array(plain.vertex_colors)[nearest] + 0.01
        )
        return np.median(abs(ratios / np.median(ratios, axis=0) - 1))

    assert unevenness() < 0.02 < unevenness("--no-refine")


def test_textures_show_more_than_vertex_colours_in_both_formats(office, tmp_path):
    shares = []
    with server(office / "out") as process, vh.connect(process.address) as link:
        files = link.export("map", tmp_path / "room.obj", on_progress=shares.append)
    assert shares == sorted(shares) and 0 <= shares[0] < 1
    assert {"room.obj", "room.mtl", "room.0.jpg"} <= {file.name for file in files}
    voxhub("export", office / "out/map.voxhub", "-o", tmp_path / "room.glb", "--texture")
    data = (tmp_path / "room.glb").read_bytes()
    description = json.loads(data[20 : 20 + struct.unpack_from("<I", data, 12)[0]])
    assert len(description["images"]) == len(files) - 2
    assert (tmp_path / "room.0.jpg").read_bytes() in data

    models = [
        Model(file)
        for file in (office / "out/mesh.ply", tmp_path / "room.obj", tmp_path / "room.glb")
    ]
    camera, scores = Recording(office).camera, []
    y_up = matrix([0, 0, 0, -np.sqrt(0.5), 0, 0, np.sqrt(0.5)])
    for depth_m, photo, pose in list(views(office))[3::8]:
        poses = [np.r_[p[:3, 3], vh.quaternion_of(p)] for p in (pose, pose, y_up @ pose)]
        pictures = np.array([m.render(camera, p) for m, p in zip(models, poses, strict=True)])
        shown = (abs(pictures[..., 3] - depth_m) < 0.05).all(axis=0)
        scores.append([psnr(picture[shown][:, :3], photo[shown]) for picture in pictures])
    vertices, obj, glb = np.mean(scores, axis=0)
    assert obj > vertices + 1 and glb == pytest.approx(obj, abs=0.1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("a.ply", "--texture"), "only an .obj has textures"),
        (("a.vdb", "--max-error", 0.01), "can be decimated"),
        (("a.glb", "--max-error", "nan"), "above 0"),
        (("a.obj", "--texel", 0.0001), "0.0025 to 1 m"),
    ],
)
def test_a_wrong_option_of_a_mesh_is_named(office, tmp_path, words, cause):
    assert cause in failure(
        "export", office / "out/map.voxhub", "-o", tmp_path / words[0], *words[1:]
    )
    assert list(tmp_path.iterdir()) == []


def test_a_refinement_keeps_the_far_surface_of_the_live_map(data, tmp_path):
    voxhub("map", data / "fr3_sitting_static", "--out", tmp_path, "--no-refine")
    live = np.array(read_mesh(tmp_path / "mesh.ply").vertices)
    far = live[np.linalg.norm(live - np.loadtxt(tmp_path / "trajectory.txt")[0, 1:4], axis=1) > 3]
    voxhub("refine", tmp_path / "map.voxhub")
    voxhub("export", tmp_path / "map.voxhub", "-o", tmp_path / "refined.ply")
    assert np.mean(distances_m(far, read_mesh(tmp_path / "refined.ply")) < 0.1) >= 0.95
