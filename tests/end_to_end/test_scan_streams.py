"""Scans by the Python client, by bags and by the bridge, and in the load test and the viewer."""

import json
import select

import numpy as np
import pytest
import viewing
from browsing import picture
from isolation import in_loopback_namespace
from playwright.sync_api import expect
from program import ate, server, until, voxhub
from recordings import Recording, gap_m, positions
from ros_messages import ROS2, Messages, messages_for, write_bag
from ros_peer import Peer
from test_bridge import DOMAIN, bridge

import voxhub as vh
from voxhub.ros import scans
from voxhub.ros.scan_queue import ScanQueue


def simulate(tmp_path_factory, *flags):
    folder = tmp_path_factory.mktemp("scanned") / "drive"
    voxhub("simulate", "corridor", "--out", folder, "--seconds", 3, *flags)
    voxhub("map", folder, "--out", folder / "out")
    return Recording(folder)


@pytest.fixture(scope="module")
def laser(tmp_path_factory):
    return simulate(tmp_path_factory, "--scanner", "laser", "--no-camera")


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """The camera has 4 Hz, and both scanners have 10."""
    flags = ("--width", 160, "--rate", 4, "--no-flaws")
    return simulate(tmp_path_factory, "--scanner", "laser", "--scanner", "lidar", *flags)


def sensors_of(recording):
    laser = vh.Scanner(
        vh.ScannerKind.LASER, recording.mount("base_T_laser"), **recording.yaml["laser"]
    )
    return vh.Sensors(scanners=[laser])


def test_each_bad_scan_gets_its_message_and_the_stream_goes_on(laser, tmp_path):
    faults = {
        5: (lambda ranges: 1000 * ranges, "unit is wrong"),
        9: (lambda ranges: ranges[:-1], "540 beams, but the laser has 541"),
        13: (lambda ranges: np.nan * ranges, "all its readings are NaN"),
        17: (lambda ranges: np.ones((9, 3)), "a laser's scan must have ranges"),
    }
    poses, dropped, warnings = [], {}, []
    with server(tmp_path) as maps, vh.connect(maps.address) as link:
        with link.robot(
            "m",
            sensors_of(laser),
            replay=True,
            on_pose=poses.append,
            on_dropped=lambda frame: dropped.update({frame.frame_number: frame.reason}),
            on_warning=warnings.append,
        ) as robot:
            for sample in laser.odometry:
                robot.send_odometry(*sample)
            with pytest.raises(vh.InvalidArgumentError, match="too many points"):
                robot.send_scan(vh.Scan(1, np.ones(1_000_001)))
            for number, (stamp, ranges) in enumerate(laser.ranges, start=1):
                holed = np.where(np.arange(len(ranges)) % 50 == 0, np.nan, ranges)
                robot.send_scan(
                    vh.Scan(stamp, faults[number][0](ranges) if number in faults else holed)
                )
        (described,) = link.describe_map("m").trajectories
        beside, above = link.query_points("m", [[2, 0, 0.25], [2, 1.2, 1]]).occupancy
    assert dropped.keys() == faults.keys()
    assert all(faults[number][1] in reason for number, reason in dropped.items()), dropped
    assert len(warnings) == 1 and "11 of the 541 readings of a scan are NaN" in warnings[0]
    assert {pose.state for pose in poses} == {vh.TrackingState.TRACKING}
    assert poses[-1].map_T_camera[:3, 3] == pytest.approx(
        positions(laser.folder / "groundtruth.txt")[-1], abs=0.03
    )
    assert not described.sensors.has_camera and described.sensors.scanners[0].beam_count == 541
    assert (beside, above) == (vh.Occupancy.FREE, vh.Occupancy.UNKNOWN)


def test_what_a_laser_sees_now_is_a_live_obstacle(laser, tmp_path):
    poses = []
    with server(tmp_path) as maps, vh.connect(maps.address) as link:
        voxhub("import", laser.folder / "out/map.voxhub", "--server", maps.address, "--map", "m")
        start = laser.odometry[0][1] @ laser.mount("base_T_laser")
        flags = {"localize": True, "initial_pose": start, "on_pose": poses.append}
        with link.robot("m", sensors_of(laser), **flags) as robot:
            for sample in laser.odometry:
                robot.send_odometry(*sample)
            for stamp, ranges in laser.ranges[:12]:
                blocked = np.where(np.abs(np.arange(541) - 270) < 20, 1, ranges)
                number = robot.send_scan(vh.Scan(stamp, blocked))
                until(lambda n=number: len(poses) == n)
            ahead = (poses[-1].map_T_camera @ [1.02, 0, 0, 1])[:2]

            def cell(permanent):
                plan = link.read_slice("m", permanent=permanent)
                return plan.occupancy[
                    tuple(((ahead - plan.origin) // plan.cell_size_m).astype(int)[::-1])
                ]

            assert poses[-1].state == vh.TrackingState.TRACKING
            assert (cell(False), cell(True)) == (vh.Occupancy.OCCUPIED, vh.Occupancy.FREE)


@pytest.mark.parametrize(("rig", "name"), [("laser", "a.bag"), ("mixed", "a.mcap")])
def test_a_bag_is_mapped_and_streamed_as_its_folder_is(request, rig, name, tmp_path):
    recording = request.getfixturevalue(rig)
    bag = write_bag(tmp_path / name, messages_for(name).of_robot(recording))
    assert voxhub("map", bag, "--out", tmp_path / "a").stderr == ""
    assert ate(tmp_path / "a", recording.folder) < 0.01
    with server(tmp_path / "maps", "--record", tmp_path / "recorded") as maps:
        flags = ("--server", maps.address, "--map", "m", "--out", tmp_path / "b")
        voxhub("replay", bag, *flags)
    (recorded,) = (tmp_path / "recorded/m").iterdir()
    assert len(Recording(recorded).ranges) == len(recording.ranges)
    voxhub("map", recorded, "--out", tmp_path / "c")
    assert max(gap_m(tmp_path / "a", tmp_path / other) for other in "bc") < 0.005


@pytest.mark.parametrize("field", ["t", "time", "timestamp", "offset_time"])
def test_the_time_of_each_point_is_read_from_any_usual_field(mixed, field):
    _, table = next(mixed.clouds())
    stamp = 1_700_000_000_123_000_000
    scan = scans.scan_of(Messages(ROS2).cloud(stamp, table, field), stamp, 0, vh.Scanner())
    assert np.array_equal(scan.readings_m, table[:, :3])
    assert (scan.stamp_ns - stamp) / 1e9 + scan.times_s == pytest.approx(table[:, 3], abs=1e-5)


def test_a_cloud_with_a_damaged_layout_is_read_or_refused(mixed):
    random = np.random.default_rng(1)
    refused = 0
    for _ in range(300):
        cloud = Messages(ROS2).cloud(1, next(mixed.clouds())[1][:50])
        name = random.choice(["height", "width", "point_step", "row_step", "offset", "datatype"])
        setattr(
            cloud if hasattr(cloud, name) else random.choice(cloud.fields),
            name,
            int(random.integers(60)),
        )
        try:
            assert (
                len(scans.scan_of(cloud, 1, 0, vh.Scanner()).readings_m)
                == cloud.width * cloud.height
            )
        except vh.InvalidArgumentError:
            refused += 1
    assert 0 < refused < 300


@in_loopback_namespace
def test_the_bridge_places_a_robot_that_has_only_a_laser(laser, tmp_path):
    peer = Peer(DOMAIN)
    events = sorted(Messages(ROS2).of_robot(laser), key=lambda event: event[0])
    poses = peer.reader("/voxhub/pose", "PoseWithCovarianceStamped")
    first_ns = laser.ranges[0][0]
    with bridge(tmp_path, DOMAIN) as process:

        def idle():
            for stamp, topic, make in events:
                if stamp <= first_ns:
                    peer.publish(topic, make())
            assert process.poll() is None, process.stderr.read()
            return select.select([process.stdout], [], [], 0.2)[0]

        until(idle)
        assert "/scan, /odom" in process.stdout.readline()
        for stamp, topic, make in events:
            if stamp > first_ns or topic == "/odom":
                peer.publish(topic, make())
                if topic == "/scan":
                    (last,) = until(
                        lambda s=stamp: [
                            m
                            for m in poses.take(9)
                            if abs(m.header.stamp.nanosec - s % 10**9) < 1e6
                        ]
                    )
    place = last.pose.pose.position
    true = positions(laser.folder / "groundtruth.txt")[-1]
    assert [place.x + 0.15, place.y] == pytest.approx(true[:2], abs=0.05)


def test_scans_make_frames_again_after_their_clock_is_set_back():
    queue = ScanQueue()

    def stamps_of_frames(stamps_ms):
        for stamp_ms in stamps_ms:
            queue.add(vh.Scan(stamp_ms * 10**6, np.ones(9)))
        return [frame.stamp_ns // 10**6 for frame in queue.frames_before(stamps_ms[-1] * 10**6)]

    assert stamps_of_frames([9000, 9100, 9200]) == [9000, 9100]
    queue.follow_clock(10**9)
    assert stamps_of_frames([1000, 1100, 1200]) == [1000, 1100]
    assert [frame.stamp_ns // 10**6 for frame in queue.frames_before(np.inf)] == [1200]


def test_the_load_test_sends_scans(laser, tmp_path):
    with server(tmp_path / "maps") as maps:
        flags = ("--server", maps.address, "--out", tmp_path, "--robots", 2, "--seconds", 4)
        voxhub("load", laser.folder, *flags)
    (trial,) = json.loads((tmp_path / "load.json").read_text())["trials"]
    assert trial["latency"]["answers"] > 0 and trial["worst_ate_rmse_m"] < 0.05


def test_the_viewer_opens_a_map_of_lasers_with_its_slice(page, laser):
    with viewing.view(laser.folder / "out/map.voxhub") as url:
        page.goto(url)
        expect(page.locator("#slice-note")).to_contain_text("are free")
        red, _, blue = picture(page).T
    assert (blue > red + 60).mean() > 0.02
