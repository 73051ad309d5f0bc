"""The second promise: a map that a release has stored opens whole, and can be extended."""

import contextlib
import dataclasses
import hashlib
import json
import os
import shutil
import sqlite3
import struct
import tempfile
from pathlib import Path

import local_cluster
import numpy as np
import open3d as o3d
import pytest
from program import server, voxhub
from recordings import Recording

import voxhub as vh
from voxhub import _replies, _requests, _wire
from voxhub._frame_encoding import Images, encode

NAMES = ["arm", "moving_objects", "two_cameras", "two_robots"]
SENSORS = vh.Sensors(vh.Camera(40, 30, 35, 35, 20, 15))
WALL = np.full((30, 40), 2000, np.uint16)


@pytest.fixture(params=NAMES)
def old_map(request, tmp_path):
    """A writable copy, which a server on its folder calls "old"."""
    if not os.environ.get("VOXHUB_RELEASED"):
        pytest.skip("released maps are not tested: VOXHUB_RELEASED is not set")
    original = Path(os.environ["VOXHUB_RELEASED"]) / "format_1" / f"{request.param}.voxhub"
    (tmp_path / "maps").mkdir()
    copy = Path(shutil.copyfile(original, tmp_path / "maps/old.voxhub"))
    assert select(copy, "PRAGMA user_version") == [(1,)]
    return copy


def select(file, sql):
    with contextlib.closing(sqlite3.connect(f"file:{file}?mode=ro", uri=True)) as database:
        return database.execute(sql).fetchall()


def digest(file):
    return hashlib.sha256(file.read_bytes()).hexdigest()


def stored_poses(file):
    """Reads `map_T_camera` of each trajectory's frames as docs/storage.md describes them."""

    def pose(blob):
        return np.vstack([np.frombuffer(blob[:96]).reshape(3, 4), [0, 0, 0, 1]])

    poses = {}
    for trajectory, map_T_submap, submap_T_camera in select(
        file,
        "SELECT poses.trajectory, map_T_submap, submap_T_camera FROM poses"
        " JOIN submaps ON submaps.id = submap ORDER BY poses.trajectory, frame",
    ):
        poses.setdefault(trajectory, []).append(pose(map_T_submap) @ pose(submap_T_camera))
    return poses


def assert_has(link, poses, tolerance=1e-9):
    for trajectory, expected in poses.items():
        served = link.read_trajectory("old", trajectory).map_T_cameras[: len(expected)]
        assert np.allclose(served, expected, atol=tolerance)


def mesh_of(scratch, *source):
    voxhub("export", *source, "-o", scratch / "mesh.ply")
    return digest(scratch / "mesh.ply")


def test_it_opens_whole_and_reading_changes_no_byte(old_map, tmp_path):
    before, poses = digest(old_map), stored_poses(old_map)
    info = json.loads(voxhub("info", old_map, "--json").stdout)
    assert [(info["submaps"],)] == select(old_map, "SELECT count(*) FROM submaps")
    assert [(t["id"], t["keyframes"]) for t in info["trajectories"]] == select(
        old_map, "SELECT trajectory, count(*) FROM keyframes GROUP BY trajectory"
    )
    mesh_of(tmp_path, old_map)
    assert len(o3d.io.read_triangle_mesh(tmp_path / "mesh.ply").triangles) > 10_000

    with server(old_map.parent) as process, vh.connect(process.address) as link:
        assert_has(link, poses)
        # Each trajectory's last view must meet the surface that it mapped.
        for trajectory in poses.values():
            assert (link.render_view("old", trajectory[-1]).depth > 0).mean() > 0.3
    assert digest(old_map) == before and list(old_map.parent.iterdir()) == [old_map]


def test_a_new_robot_migrates_it_and_nothing_is_lost(old_map):
    poses, grids = stored_poses(old_map), select(old_map, "SELECT * FROM grids")
    images, described = select(old_map, "SELECT * FROM keyframes"), voxhub("info", old_map).stdout
    with server(old_map.parent) as process, vh.connect(process.address) as link:
        with link.robot("old", SENSORS, replay=True) as robot:
            robot.send_frame(1, WALL)
        assert robot.trajectory_id == len(poses) + 1
    assert select(old_map, "PRAGMA user_version") == [(2,)]
    blobs = select(old_map, "SELECT sensors FROM trajectories UNION SELECT bookmark FROM bookmarks")
    assert all(b"voxhub/2" in blob for (blob,) in blobs)
    assert select(old_map, "SELECT * FROM keyframes")[:-1] == images
    assert set(grids) < set(select(old_map, "SELECT * FROM grids"))
    assert described[described.index("trajectory 1") :] in voxhub("info", old_map).stdout
    with server(old_map.parent) as process, vh.connect(process.address) as link:
        # The pose graph was optimized again when the robot left.
        assert_has(link, poses, tolerance=0.02)
        assert link.refine_map("old").largest_move_m < 0.1


def test_it_takes_an_anchor_and_edits_that_can_be_undone(old_map, tmp_path):
    before, poses, mesh = digest(old_map), stored_poses(old_map), mesh_of(tmp_path, old_map)
    assert len(json.loads(voxhub("edit", "streams", old_map, "--json").stdout)) == len(poses)
    assert voxhub("anchor", "list", old_map, "--json").stdout.strip() == "{}"
    assert digest(old_map) == before
    with server(old_map.parent) as process, vh.connect(process.address) as link:
        site = link.site("old")
        site.set_anchor("start", poses[1][0])
        site.erase([[-50, -50, -50], [50, 50, 50]])
        assert not link.render_view("old", poses[1][0]).depth.any()
        site.undo()
        assert np.allclose(site.list_anchors()["start"].map_T_anchor, poses[1][0])
    assert select(old_map, "PRAGMA user_version") == [(2,)]
    assert mesh_of(tmp_path, old_map) == mesh


def assert_resumes(link, file, scratch):
    """The first robot comes back, and sends the depth of its last pose again."""
    ((stream_id, last_frame, stamp_ns),) = select(
        file,
        "SELECT stream_id, max(frame), max(stamp_ns) FROM trajectories"
        " JOIN poses ON trajectory = id WHERE id = 1",
    )
    expected = stored_poses(file)[1][-1]
    described = link.describe_map("old").trajectories[0]
    sensors, samples, next_ns = described.sensors, {}, stamp_ns + 100_000_000
    if described.robot == "f":
        # The map does not keep the URDF. This one was made from the scene `fetch`.
        voxhub("simulate", "fetch", "--out", scratch / "fetch", "--width", 16, "--rate", 1)
        recording = Recording(scratch / "fetch")
        sensors = dataclasses.replace(recording.sensors(), camera=sensors.camera)
        _, joints = min(recording.joints, key=lambda sample: abs(sample[0] - stamp_ns))
        still = {"names": list(joints), "positions": list(map(float, joints.values()))}
        samples = {"joints": [{"stamp_ns": ns, **still} for ns in (stamp_ns, next_ns)]}
    if image := select(
        file, f"SELECT depth FROM keyframes WHERE trajectory = 1 AND frame = {last_frame}"
    ):
        ((blob,),) = image
        encoding, width, height = struct.unpack("<3i", blob[:12])
        depth = {"encoding": encoding, "width": width, "height": height, "data": blob[12:-4]}
    else:
        view = link.render_view("old", expected, depth_units_per_m=sensors.depth_units_per_m)
        depth = encode([Images(0, next_ns, view.depth, None, None, None)], sensors)["depth"]
    opening = {
        "map": "old",
        "sensors": _requests.sensors(sensors),
        "pacing": "REPLAY",
        "stream_id": stream_id,
        "resume": True,
        "answered_frame": last_frame,
    }
    frame = {"number": last_frame + 1, "stamp_ns": next_ns, "depth": depth}
    parts = ({"open": opening}, {"samples": samples}, {"frame": frame})
    messages = (_wire.message("RobotMessage", **part) for part in parts)
    replies = list(link._link.call("RobotService/Stream", messages, "old"))

    assert (replies[0].opened.trajectory_id, replies[0].opened.last_frame) == (1, last_frame)
    (pose,) = (_replies.frame_pose(reply.pose) for reply in replies if reply.HasField("pose"))
    assert pose.state == vh.TrackingState.TRACKING
    assert np.abs(pose.map_T_camera - expected).max() < 0.03
    assert link.describe_map("old").trajectories[0].frame_count == described.frame_count + 1


def test_a_robot_resumes_from_its_old_checkpoint(old_map, tmp_path):
    with server(old_map.parent) as process, vh.connect(process.address) as link:
        assert_resumes(link, old_map, tmp_path)


@pytest.fixture(scope="module")
def postgres():
    # pytest's own folders are closed to the user that PostgreSQL runs as.
    with tempfile.TemporaryDirectory() as folder:
        database = local_cluster.Postgres(Path(folder))
        try:
            yield database
        finally:
            database.run("stop")


def test_in_postgresql_it_is_read_unchanged_and_migrated_by_a_writer(old_map, postgres, tmp_path):
    def stored():
        return postgres.query(
            "SELECT format_version, encode(sensors, 'hex'), encode(bookmark, 'hex')"
            f" FROM voxhub.maps, {schema}.trajectories t"
            f" JOIN {schema}.bookmarks ON trajectory = t.id ORDER BY t.id"
        )

    with server(postgres.url) as process, vh.connect(process.address) as link:
        for name in link.list_maps():
            link.delete_map(name)
        link.import_map("old", old_map)
        mesh = mesh_of(tmp_path, "--server", process.address, "--map", "old")
        assert mesh == mesh_of(tmp_path, old_map)
    schema = "voxhub_map_" + postgres.query("SELECT id FROM voxhub.maps")[0][0]
    migrated = stored()
    assert {row[0] for row in migrated} == {"2"}

    # The release's tables differ only in this one, these blobs and the version.
    postgres.query(f"DROP TABLE {schema}.documents")
    for trajectory, sensors, checkpoint in select(
        old_map, "SELECT id, sensors, bookmark FROM trajectories JOIN bookmarks ON trajectory = id"
    ):
        postgres.query(
            f"UPDATE {schema}.trajectories SET sensors = '\\x{sensors.hex()}' "
            f" WHERE id = {trajectory};"
            f"UPDATE {schema}.bookmarks SET bookmark = '\\x{checkpoint.hex()}'"
            f" WHERE trajectory = {trajectory}; UPDATE voxhub.maps SET format_version = 1"
        )
    released = stored()

    with server(postgres.url) as process, vh.connect(process.address) as link:
        assert_has(link, stored_poses(old_map))
        served = mesh_of(tmp_path, "--server", process.address, "--map", "old")
        assert served == mesh and stored() == released != migrated
        assert_resumes(link, old_map, tmp_path)
    assert all(version == "2" and b"voxhub/2".hex() in blob for version, blob, _ in stored())
    assert [row[2] for row in stored()[1:]] == [row[2] for row in migrated[1:]]
