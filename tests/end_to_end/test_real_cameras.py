import numpy as np
import open3d as o3d
from PIL import Image
from program import ate, summary, voxhub
from scipy.spatial import KDTree


def mesh_of(out):
    mesh = o3d.io.read_triangle_mesh(str(out / "mesh.ply"))
    return np.asarray(mesh.vertices), np.asarray(mesh.vertex_colors)


def test_raw_images_of_an_odd_size_give_the_map_of_clean_ones(tmp_path):
    for name, flags in (("clean", ["--no-flaws"]), ("raw", ["--raw", "--no-flaws"])):
        folder = tmp_path / name
        voxhub("simulate", "room", "--out", folder, "--width", 317, "--seconds", 2, *flags)
        # The colours to compare are those that all frames give, and not the few keyframes' paint.
        given = ("--poses", folder / "groundtruth.txt", "--no-refine")
        voxhub("map", folder, "--out", folder / "placed", *given)
    assert voxhub("map", folder, "--out", folder / "out").stderr == ""
    assert ate(folder / "out", folder) < 0.005
    (clean, clean_colors), (raw, colors) = (
        mesh_of(tmp_path / name / "placed") for name in ("clean", "raw")
    )
    surface = o3d.t.geometry.RaycastingScene()
    surface.add_triangles(o3d.t.io.read_triangle_mesh(str(tmp_path / "clean/placed/mesh.ply")))
    assert np.quantile(surface.compute_distance(raw.astype(np.float32)).numpy(), 0.95) < 0.01
    _, nearest = KDTree(clean).query(raw)
    assert np.median(np.abs(colors - clean_colors[nearest])) < 3 / 255


def test_a_mask_keeps_the_robots_body_out_of_tracking_and_the_map(clip):
    body = np.zeros((120, 160), bool)
    body[70:, 30:130] = True
    for path in clip.glob("depth/*"):
        Image.fromarray(np.where(body, 2000, np.asarray(Image.open(path))).astype(np.uint16)).save(
            path
        )
    Image.fromarray(body).save(clip / "body.png")
    voxhub("map", clip, "--out", clip / "unmasked")
    (clip / "sensors.yaml").write_text(
        (clip / "sensors.yaml").read_text().replace("}", ", body_mask: body.png}")
    )
    voxhub("map", clip, "--out", clip / "out")
    assert ate(clip / "out", clip) < 0.01
    nearest = [
        np.linalg.norm(mesh_of(clip / name)[0], axis=1).min() for name in ("unmasked", "out")
    ]
    assert nearest[0] < 0.5 and nearest[1] > 0.8


def test_a_second_camera_tracks_through_the_firsts_blackout(tmp_path):
    flags = ("--width", 200, "--rate", 10, "--side-camera", "--no-flaws")
    voxhub("simulate", "blackout", "--out", tmp_path, *flags)
    # The first camera's colour would carry it through too.
    (tmp_path / "rgb.txt").unlink()
    voxhub("map", tmp_path, "--out", tmp_path / "two")
    text = (tmp_path / "sensors.yaml").read_text()
    (tmp_path / "sensors.yaml").write_text(text.replace("other_cameras: [side]", ""))
    voxhub("map", tmp_path, "--out", tmp_path / "one")
    blind = [
        summary(tmp_path / name)["robots"][0]["odometry_only_frames"] for name in ("one", "two")
    ]
    assert blind[0] >= 10 and blind[1] == 0
    assert ate(tmp_path / "two", tmp_path) < 0.02
