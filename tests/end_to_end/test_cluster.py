"""PostgreSQL, HAProxy and three servers, as `tools/cluster` starts them."""

import collections
import contextlib
import signal
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import local_cluster
import numpy as np
import pytest
from program import ate, failure, require, rows, summary, until, voxhub
from recordings import Recording, gap_m, positions

import voxhub as vh
from voxhub import _wire

SENSORS = vh.Sensors(vh.Camera(40, 30, 35, 35, 20, 15))
WALL = np.full((30, 40), 2000, np.uint16)


@pytest.fixture(scope="module")
def cluster():
    require("haproxy")
    # pytest's own folders are closed to the user that PostgreSQL runs as.
    with tempfile.TemporaryDirectory() as folder, local_cluster.running(Path(folder)) as running:
        yield running


@pytest.fixture
def link(cluster):
    """Through HAProxy, which has all three servers."""
    for one in cluster.servers:
        if one.process.poll() is not None:
            one.start()
    log = cluster.postgres.folder / "haproxy.log"
    until(lambda: log.read_text().count(" is DOWN") == log.read_text().count(" is UP"))
    with vh.connect(cluster.address) as connection:
        yield connection


def other_than(cluster, name):
    holder = cluster.holders()[name]
    return next(one for one in cluster.servers if one is not holder)


def assert_whole(link, name, drive):
    final = link.read_trajectory(name, 1)
    assert final.frame_numbers.tolist() == list(range(1, 41))
    alone = positions(drive.parent / "out/trajectory.txt")
    assert np.abs(final.map_T_cameras[:, :3, 3] - alone).max() < 0.02


def test_a_map_with_loops_is_the_same_as_on_one_machine_and_moves_both_ways(cluster, tmp_path):
    ring, alone, made = tmp_path / "ring", tmp_path / "alone", tmp_path / "made"
    # The flaws of its camera deform submaps, so that there are some to rebuild.
    voxhub("simulate", "loop-blind", "--out", ring, "--width", 160, "--rate", 5)
    voxhub("map", ring, "--out", alone, "--voxel", 0.04)
    remote = ("--server", cluster.address, "--map")
    voxhub("replay", ring, *remote, "made", "--out", made, "--voxel", 0.04)
    assert summary(alone)["loops"] > 0 and gap_m(made, alone) == 0
    assert any("of map 'made' was rebuilt" in one.log.read_text() for one in cluster.servers)
    voxhub("import", alone / "map.voxhub", *remote, "brought")
    for name in ("made", "brought"):
        follower = ("--server", other_than(cluster, "made").address, "--map", name)
        voxhub("export", *follower, "-o", tmp_path / f"{name}.voxhub")
        for source in (follower, [tmp_path / f"{name}.voxhub"]):
            voxhub("export", *source, "-o", tmp_path / "mesh.ply")
            assert (tmp_path / "mesh.ply").read_bytes() == (alone / "mesh.ply").read_bytes()
    assert "brought" not in cluster.holders()
    voxhub("delete", *remote, "made")
    assert all("not found" in failure("info", *remote, "made") for _ in cluster.servers)


def test_an_edit_through_one_server_shows_at_all(cluster, link, drive):
    link.import_map("site", drive.parent / "out/map.voxhub")
    link.site("site").set_anchor("dock", vh.pose_from([3, 1, 0]))
    box, before = [[2, -2, 0.2], [4, 2, 2]], link.read_trajectory("site", 1).map_T_cameras

    with vh.connect(other_than(cluster, "site").address) as other:
        site = other.site("site")

        def wall_distance_m():
            return other.query_points("site", [3.5, 1, 1]).distances_m[0]

        with site.watch_anchors() as watch:
            news = iter(watch)
            assert np.allclose(next(news)["dock"].map_T_anchor[:3, 3], [3, 1, 0])
            site.set_origin(vh.pose_from([1, 0, 0]))
            assert np.allclose(next(news)["dock"].map_T_anchor[:3, 3], [2, 1, 0])
        site.undo()
        until(lambda: np.allclose(other.read_trajectory("site", 1).map_T_cameras, before))
        until(lambda: wall_distance_m() < 0.25)
        site.erase(box)
        until(lambda: wall_distance_m() > 0.4)
        site.drop(1)
        until(lambda: other.describe_map("site").submap_count == 0)
        site.undo()
        site.undo()
        until(lambda: wall_distance_m() < 0.25)
    assert link.check_map("site") == []


def test_a_map_is_checked_and_repaired_through_any_server(cluster, link, drive):
    link.import_map("hurt", drive.parent / "out/map.voxhub")
    assert link.check_map("hurt") == []
    ((number,),) = cluster.postgres.query("SELECT id FROM voxhub.maps WHERE name = 'hurt'")
    cluster.postgres.query(f"UPDATE voxhub_map_{number}.poses SET state = 77 WHERE frame = 40")
    link.refine_map("hurt")
    with vh.connect(other_than(cluster, "hurt").address) as other:
        (fault,) = other.check_map("hurt", repair=True)
        assert fault.what == "the pose of frame 40 of trajectory 1"
        assert other.check_map("hurt") == []


def test_thirty_maps_spread_over_the_servers_and_their_robots_meet(cluster, link):
    names = [f"site-{number}" for number in range(30)]
    with contextlib.ExitStack() as stack:
        for name in 2 * names:
            stack.enter_context(link.robot(name, SENSORS, replay=True)).send_frame(1, WALL)
        shares = collections.Counter(map(cluster.holders().get, names))
    assert set(shares) == set(cluster.servers) and min(shares.values()) >= 5
    assert not any(
        "site-" in line and "sent on" in line
        for one in cluster.servers
        for line in one.log.read_text().splitlines()
    )
    for name in names:
        assert [t.frame_count for t in link.describe_map(name).trajectories] == [1, 1]


def test_the_wrong_server_sends_a_writer_on_and_serves_readers_itself(cluster, link, drive):
    recording, poses = Recording(drive), []
    link.create_map("far")
    link.refine_map("far")
    wrong = other_than(cluster, "far")
    with vh.connect(wrong.address) as astray:
        with (
            astray.watch_tiles("far") as watch,
            astray.robot("far", recording.sensors(), name="rover", replay=True) as robot,
        ):
            list(recording.play(robot))
            next(update for update in watch if update.tiles)
            request = _wire.message("WatchSceneRequest", map="far")
            (scene,) = astray._link.call("MapService/WatchScene", iter([request]))
            assert [live.name for live in scene.robots] == ["rover"]
        assert_whole(astray, "far", drive)
        astray.refine_map("far")

        holder = cluster.holders()["far"]
        holder.process.send_signal(signal.SIGSTOP)
        try:
            options = {"localize": True, "replay": True, "on_pose": poses.append}
            with astray.robot("far", recording.sensors(), **options) as visitor:
                list(recording.play(visitor))
        finally:
            holder.process.send_signal(signal.SIGCONT)
        final = astray.read_trajectory("far", 1).map_T_cameras
        assert np.abs(poses[-1].map_T_camera - final[-1]).max() < 0.02

        with pytest.raises(vh.Error, match="has voxels of"):
            astray.robot("far", SENSORS, voxel_size_m=0.1)
        astray.delete_map("far")
        assert "far" not in link.list_maps()
    assert f"of map 'far' is sent on to {holder.address}" in wrong.log.read_text()


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_robots_resume_elsewhere_when_their_server_is_killed_or_drained(cluster, link, drive, how):
    recording, poses = Recording(drive), []
    with link.robot(how.name, recording.sensors(), replay=True, on_pose=poses.append) as robot:
        holder = cluster.holders()[how.name]
        # Its own address works on, so only the relay tells this one.
        astray = vh.connect(other_than(cluster, how.name).address)
        relayed = astray.robot(how.name, SENSORS, replay=True)
        for number in recording.play(robot):
            if number == 20:
                until(lambda: robot.durable_frame >= 10)
                holder.stop(how)
                assert (cluster.holders().get(how.name) is holder) == (how == signal.SIGKILL)
            relayed.send_frame(number, WALL)
    with astray:
        relayed.finish()
    assert [pose.frame_number for pose in poses] == list(range(1, 41))
    assert [t.frame_count for t in link.describe_map(how.name).trajectories] == [40, 40]
    assert_whole(link, how.name, drive)


def test_the_cpp_client_resumes_through_haproxy_too(cluster, link, room, tmp_path):
    def stored():
        trajectories = link.describe_map("room").trajectories
        return trajectories and trajectories[0].frame_count

    link.create_map("room")
    with ThreadPoolExecutor(1) as pool:
        remote = ("--server", cluster.address, "--map", "room")
        replay = pool.submit(voxhub, "replay", room, *remote, "--out", tmp_path)
        until(stored)
        cluster.holders()["room"].stop(signal.SIGKILL)
        assert not replay.done()
        replay.result()
    assert len(rows(tmp_path / "trajectory.txt")) == len(rows(room / "depth.txt"))
    assert ate(tmp_path, room) < 0.01


def test_nothing_lands_of_a_server_that_was_paused_past_its_lease(cluster, link, drive):
    recording, warnings = Recording(drive), []
    with link.robot("paused", recording.sensors(), replay=True) as robot:
        frames = recording.play(robot)
        while next(frames) < 20:
            pass
        until(lambda: robot.durable_frame == 20)
        holder = cluster.holders()["paused"]
        direct = vh.connect(holder.address)
        late = direct.robot("paused", SENSORS, patience_s=0, on_warning=warnings.append)
        holder.process.send_signal(signal.SIGSTOP)
        try:
            # These wait in its socket, and are mapped as soon as it goes on.
            for stamp_ns in (1, 2, 3):
                late.send_frame(stamp_ns, WALL)
            list(frames)
            until(lambda: cluster.holders()["paused"] is not holder)
        finally:
            holder.process.send_signal(signal.SIGCONT)
        late.break_off()
    until(lambda: "'paused' was taken over" in holder.log.read_text())
    with direct:
        assert [t.frame_count for t in direct.describe_map("paused").trajectories] == [40, 0]
        assert_whole(direct, "paused", drive)


def test_poses_go_on_while_the_database_restarts_and_nothing_is_lost(cluster, link, drive):
    recording, warnings = Recording(drive), []
    poses = {f"outage-{number}": [] for number in range(3)}
    with contextlib.ExitStack() as stack:
        robots = [
            stack.enter_context(
                link.robot(
                    name, recording.sensors(), on_pose=its.append, on_warning=warnings.append
                )
            )
            for name, its in poses.items()
        ]
        for number, *_ in zip(*map(recording.play, robots), strict=True):
            until(lambda: all(len(its) == number for its in poses.values()))  # noqa: B023
            if number == 10:
                until(lambda: all(robot.durable_frame == 10 for robot in robots))
                cluster.postgres.run("crash")
        assert all(robot.durable_frame == 10 for robot in robots)
        assert not any(pose.offline for its in poses.values() for pose in its)
        cluster.postgres.run("start")
    assert all(robot.durable_frame == 40 for robot in robots) and warnings == []
    for name in poses:
        assert_whole(link, name, drive)


def test_bad_settings_are_named(cluster, tmp_path):
    message = failure("serve", "--store", f"postgresql://me:hunter2@/maps?host={tmp_path}")
    assert "PostgreSQL: connection to server" in message and "hunter2" not in message
    assert "must be like postgresql://" in failure("serve", "--store", "maps")
    store = ("serve", "--store", cluster.postgres.url)
    assert "cannot advertise 'here'" in failure(*store, "--advertise", "here")
