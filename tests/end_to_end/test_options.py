"""Options, from a file, from a server and from a robot."""

import json
import sqlite3

import numpy as np
import pytest
import yaml
from program import failure, server, summary, voxhub
from recordings import Recording

import voxhub as vh

SENSORS = vh.Sensors(vh.Camera(80, 60, 70, 70, 40, 30))
# The left half is 1 m away, and the right half 3 m.
STEP = np.where(np.mgrid[:60, :80][1] < 40, 1000, 3000).astype(np.uint16)
RESULTS = ("trajectory.txt", "trajectory_live.txt", "mesh.ply")


def written(folder, options):
    (folder / "options.yaml").write_text(yaml.safe_dump(options))
    return "--options", folder / "options.yaml"


def results(out):
    return [(out / name).read_bytes() for name in RESULTS]


def test_the_printed_defaults_change_nothing(drive, tmp_path):
    printed = voxhub("options").stdout
    assert yaml.safe_load(printed)["sensors"]["depth"]["noise_floor_m"] == 0
    (tmp_path / "all.yaml").write_text(printed)
    voxhub("map", drive, "--out", tmp_path / "out", "--options", tmp_path / "all.yaml")
    assert results(tmp_path / "out") == results(drive.parent / "out")


def test_a_file_is_printed_over_the_defaults(tmp_path):
    printed = voxhub("options", *written(tmp_path, {"backend": {"merging": False}})).stdout
    expected = yaml.safe_load(voxhub("options").stdout)
    expected["backend"]["merging"] = False
    assert yaml.safe_load(printed) == expected


@pytest.fixture(scope="module")
def short_drive(tmp_path_factory):
    """Returns a function that maps two seconds with some options, and its result with none."""
    folder = tmp_path_factory.mktemp("short_drive")
    voxhub(
        "simulate", "blackout", "--out", folder / "in", "--width", 120, "--seconds", 2, "--rate", 8
    )

    def run(options):
        flags = ("--wheeled", "--manhattan", "--no-refine", "--overwrite")
        voxhub("map", folder / "in", "--out", folder / "out", *flags, *written(folder, options))
        return results(folder / "out"), summary(folder / "out")["keyframes"]

    return run, run({})


@pytest.mark.parametrize(
    ("key", "value"),
    {
        "sensors.depth.min_range_m": 2,
        "sensors.depth.max_range_m": 3,
        "sensors.depth.noise_floor_m": 0.01,
        "sensors.depth.noise_growth_per_m": 0.004,
        "sensors.color.min_brightness": 255,
        "sensors.odometry.translation_noise": 0.001,
        "sensors.odometry.heading_noise": 0.001,
        "sensors.odometry.rotation_noise": 0.3,
        "sensors.odometry.calibration_sigma": 0,
        "sensors.odometry.time_offset_sigma_s": 0,
        "sensors.odometry.max_gap_s": 0.01,
        "sensors.imu.gyroscope_noise_density": 0.0001,
        "sensors.imu.gyroscope_random_walk": 0.1,
        "sensors.imu.accelerometer_noise_density": 1,
        "sensors.imu.accelerometer_random_walk": 0.5,
        "sensors.imu.gyroscope_bias_sigma": 0,
        "sensors.imu.accelerometer_bias_sigma": 0,
        "sensors.imu.scale_sigma": 0.5,
        "sensors.imu.time_offset_s": 0.1,
        "sensors.imu.time_offset_sigma_s": 0,
        "sensors.imu.gravity": 9.5,
        "frontend.keyframe_parallax_rad": 0.2,
        "frontend.keyframe_rotation_rad": 0.01,
        "frontend.floor_sigma_m": 0.001,
        "frontend.floor_sigma_rad": 0.001,
        "frontend.wall_sigma_deg": 2,
        "map.voxel_size_m": 0.05,
        "map.submap_travel_m": 0.5,
        "map.submap_path_m": 0.5,
        "map.submap_max_keyframes": 5,
        "map.submap_max_leaves": 500,
    }.items(),
)
def test_an_option_reaches_the_mapper(short_drive, key, value):
    run, usual = short_drive
    assert run({key: value}) != usual


def test_thread_counts_do_not_change_the_result(short_drive):
    run, usual = short_drive
    assert run({"service": {"kernel_threads": 1, "frame_threads": 1, "reader_threads": 1}}) == usual


def test_loop_closure_and_merging_can_be_switched_off(tmp_path):
    voxhub(
        "simulate", "room", "--out", tmp_path / "in", "--width", 160, "--rate", 15, "--seconds", 3
    )

    def twice(name, options):
        """Returns whether the second visit was culled, and its component."""
        remote = ("--server", process.address, "--map", name)
        for _ in range(2):
            flags = ("--out", tmp_path / "out", *written(tmp_path, {"backend": options}))
            voxhub("replay", tmp_path / "in", *remote, *flags)
        info = json.loads(voxhub("info", *remote, "--json").stdout)
        first, second = info["trajectories"]
        return 2 * second["keyframes"] < first["keyframes"], second["component"]

    with server(tmp_path / "maps") as process:
        assert twice("usual", {}) == (True, 1)
        assert twice("unmerged", {"merging": False}) == (False, 1)
        assert twice("open", {"loop_closure": False}) == (False, 2)


def test_clearing_can_be_switched_off(tmp_path):
    def wall_m(name, clearing):
        """A board at 1 m is mapped and then taken away, in front of a wall at 3 m."""
        with link.robot(
            name, SENSORS, replay=True, options={"backend.clearing": clearing}
        ) as robot:
            for i in range(40):
                depth = STEP if i < 10 else np.full_like(STEP, 3000)
                robot.send_frame(i * 100_000_000, depth, map_T_camera=np.eye(4))
        return link.render_view(name, np.eye(4), SENSORS.camera).depth[30, 20] / 1000

    with server(tmp_path) as process, vh.connect(process.address) as link:
        assert wall_m("cleared", True) == pytest.approx(3, abs=0.05)
        assert wall_m("kept", False) == pytest.approx(1, abs=0.05)


def test_a_robots_options_go_before_the_servers_and_last_through_a_restart(tmp_path):
    def seen(link, name):
        depth = link.render_view(name, np.eye(4), SENSORS.camera).depth
        return [bool(depth[30, column] > 0) for column in (20, 60)]

    near = written(tmp_path, {"sensors": {"depth": {"max_range_m": 2}}})
    far = {"sensors": {"depth": {"min_range_m": 2, "max_range_m": 5}}}
    with server(tmp_path, *near) as process, vh.connect(process.address) as link:
        for name, options in {"near": None, "far": far}.items():
            with link.robot(name, SENSORS, replay=True, options=options) as robot:
                robot.send_frame(1, STEP, map_T_camera=np.eye(4))
        assert (seen(link, "near"), seen(link, "far")) == ([True, False], [False, True])

    # A submap whose grids are lost is rebuilt from its keyframes, within the same range.
    with sqlite3.connect(tmp_path / "far.voxhub") as database:
        database.execute("DELETE FROM grids")
    with server(tmp_path) as process, vh.connect(process.address) as link:
        assert seen(link, "far") == [False, True]


def test_a_robot_is_told_what_is_wrong_with_its_options(drive, tmp_path):
    with server(tmp_path) as process, vh.connect(process.address) as link:
        with pytest.raises(vh.InvalidArgumentError, match=r"did you mean 'backend\.merging'"):
            link.robot("a", SENSORS, options={"backend": {"mergin": False}})
        with pytest.raises(vh.InvalidArgumentError, match=r"max_range_m is '-1'; it must be from"):
            link.robot("a", SENSORS, options={"sensors.depth.max_range_m": -1})
        assert link.list_maps() == []

        warnings, options = [], {"service.frame_threads": 9}
        recording = Recording(drive)
        with link.robot("a", recording.sensors(), on_warning=warnings.append, options=options) as r:
            next(recording.play(r))
        assert any("service.frame_threads" in warning for warning in warnings)
        with pytest.raises(vh.InvalidArgumentError, match="refinement_rounds is '0'"):
            link.refine_map("a", options={"backend.refinement_rounds": 0})


@pytest.mark.parametrize("command", ["map", "serve", "replay", "refine", "options"])
def test_each_command_names_the_line_of_a_bad_option(command, drive, tmp_path):
    (tmp_path / "bad.yaml").write_text("frontend:\n  max_lost: 2\n")
    arguments = {
        "map": (drive, "--out", tmp_path / "out"),
        "serve": ("--data", tmp_path, "--listen", "127.0.0.1:0"),
        "replay": (drive, "--server", "127.0.0.1:1", "--map", "a", "--out", tmp_path / "out"),
        "refine": (drive.parent / "out/map.voxhub",),
        "options": (),
    }[command]
    message = failure(command, *arguments, "--options", tmp_path / "bad.yaml")
    assert "bad.yaml:2: unknown option 'frontend.max_lost'" in message
    assert "did you mean 'frontend.max_lost_s'?" in message
