"""The live bridge beside real ROS 2, in a network namespace of its own."""

import contextlib
import shlex
import shutil
import signal
import subprocess
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from isolation import with_real_ros
from program import TIMEOUT_S, server, until
from rclpy_peer import RclpyPeer
from recordings import Recording, matrix
from ros_messages import ROS2, Messages

PACKAGE = Path(__file__).parents[2] / "client/ros/voxhub_ros"
POSE = "geometry_msgs/PoseWithCovarianceStamped"
MESSAGES = Messages(ROS2)


def stamp_of(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def pose_of(position, q):
    return matrix([position.x, position.y, position.z, q.x, q.y, q.z, q.w])


class Bridged:
    """This is a robot that plays a recording, with a server and a bridge."""

    def __init__(self, drive, folder, namespace="", odometry="/odom", more=()):
        self.recording, self.folder, self.namespace = Recording(drive), folder, namespace
        self.recording.imu = []
        self.events = sorted(
            [*MESSAGES.of_robot(self.recording, odometry, color="rgb8"), *more],
            key=lambda event: (event[0], "image" in event[1]),
        )
        self.stamps = [stamp for stamp, _ in self.recording.depths]
        self.played = self.stamps[0]
        camera_T_base = np.linalg.inv(self.recording.mount("base_T_camera"))
        self.truth = {
            stamp: matrix(row) @ camera_T_base
            for stamp, row in self.recording.table("groundtruth.txt")
        }
        self.peer = RclpyPeer()
        self.poses = self.peer.listen(f"{namespace}/voxhub/pose", POSE)
        self.tf = self.peer.listen(f"{namespace}/tf", "tf2_msgs/TFMessage")

    @contextlib.contextmanager
    def running(self, *flags, command="voxhub-ros bridge --server {server} --map map"):
        self.log = self.folder / "bridge.log"
        with server(self.folder) as self.server, self.log.open("w") as log:
            words = [*shlex.split(command.format(server=self.server.address)), *map(str, flags)]
            with subprocess.Popen(words, stdout=log, stderr=log) as self.process:
                try:
                    self.wait(self._idle)
                    yield
                    self.process.terminate()
                    assert self.process.wait(TIMEOUT_S) == 0
                finally:
                    self.server.send_signal(signal.SIGCONT)
                    self.process.kill()
                    print(self.log.read_text())

    def _idle(self):
        for stamp, topic, make in self.events:
            if stamp <= self.stamps[0]:
                self.peer.publish(self.namespace + topic, make())
        time.sleep(0.2)
        return "Using" in self.log.read_text()

    def wait(self, condition):
        def holds():
            assert self.process.poll() is None
            return self.peer.spin() and condition()

        return until(holds)

    def play(self, last_frame, after_frame=None):
        """By default it waits for the pose of each frame."""
        for stamp, topic, make in self.events:
            if self.played < stamp <= self.stamps[last_frame]:
                self.peer.publish(self.namespace + topic, make())
                if topic == "/camera/color/image":
                    (after_frame or self._await_pose)(stamp)
        self.played = self.stamps[last_frame]

    def _await_pose(self, stamp):
        self.wait(lambda: self.poses and stamp_of(self.poses[-1]) == stamp)

    def edges(self, child):
        return [e for message in self.tf for e in message.transforms if e.child_frame_id == child]

    def assert_placed(self, child="odom", tolerance_m=0.03):
        """The pose and tf must both put the robot where it is."""
        placed, truth = self.poses[-1].pose.pose, self.truth[self.played]
        assert pose_of(placed.position, placed.orientation) == pytest.approx(truth, abs=tolerance_m)
        self.wait(lambda: any(stamp_of(edge) > self.played for edge in self.edges(child)))
        edge = self.edges(child)[-1]
        odom_T_base = dict(self.recording.odometry)[self.played]
        assert edge.header.frame_id == "map"
        assert pose_of(
            edge.transform.translation, edge.transform.rotation
        ) @ odom_T_base == pytest.approx(truth, abs=tolerance_m)


def launch_command(**values):
    """Returns what the package's launch file runs."""
    launch = ElementTree.parse(PACKAGE / "launch/bridge.launch.xml").getroot()
    command = launch.find("executable").get("cmd")
    for argument in launch.findall("arg"):
        name = argument.get("name")
        command = command.replace(f"$(var {name})", values.get(name, argument.get("default")))
    return command


@with_real_ros
def test_map_to_odom_keeps_ahead_through_an_outage_and_all_topics_come(drive, tmp_path):
    robot = Bridged(drive, tmp_path, odometry="/tf")
    listen = robot.peer.listen
    grids = listen("/map", "nav_msgs/OccupancyGrid", latched=True)
    costmaps = listen("/voxhub/costmap", "nav_msgs/OccupancyGrid", latched=True)
    updates = listen("/voxhub/costmap_updates", "map_msgs/OccupancyGridUpdate")
    meshes = listen("/voxhub/mesh", "visualization_msgs/MarkerArray", latched=True)
    reports = listen("/diagnostics", "diagnostic_msgs/DiagnosticArray")
    # These images are too small to be reduced after the outage.
    flags = "--grid-period 0.2 --mesh-period 0.5 --lossless"
    with robot.running(command=launch_command(map="map", server="{server}", flags=flags)):
        robot.play(5)
        robot.wait(lambda: costmaps)
        robot.play(10)
        robot.server.send_signal(signal.SIGSTOP)
        # Each transform is dated so far ahead that it still holds at the next frame.
        robot.play(
            30,
            lambda stamp: robot.wait(lambda: stamp_of(robot.edges("odom")[-1]) >= stamp + 10**8),
        )
        robot.server.send_signal(signal.SIGCONT)
        robot.wait(lambda: stamp_of(robot.poses[-1]) == robot.played)
        robot.play(-1)
        robot.assert_placed()
        robot.wait(lambda: grids and stamp_of(grids[-1]) == robot.played and meshes and updates)
        robot.wait(lambda: reports and stamp_of(reports[-1]) == robot.played)

    assert [status.message for status in reports[-1].status] == ["TRACKING: aligned", "connected"]
    for grid in (grids[-1], costmaps[-1]):
        cells = np.reshape(grid.data, (grid.info.height, grid.info.width))
        ys = grid.info.origin.position.y + grid.info.resolution * (np.indices(cells.shape)[0] + 0.5)
        assert np.median(np.abs(ys[cells == 100])) == pytest.approx(1.2, abs=0.12)
        assert (cells == 0).sum() > 500
    assert all(len(update.data) == update.width * update.height > 0 for update in updates)
    marker = meshes[-1].markers[1]
    map_T_marker = pose_of(marker.pose.position, marker.pose.orientation)
    points = np.array([[p.x, p.y, p.z, 1] for p in marker.points]) @ map_T_marker.T
    assert len(points) % 3 == 0 and len(marker.colors) == len(points)
    assert np.quantile(np.abs(points[:, 1]), 0.95) == pytest.approx(1.2, abs=0.12)


@with_real_ros
def test_cyclone_dds_hears_fast_dds_and_keeps_to_its_namespace(drive, tmp_path):
    robot = Bridged(drive, tmp_path, "/left")
    for _, topic, make in robot.events[:20]:
        robot.peer.publish(f"/right{topic}", make())
    with robot.running("--library", "cyclonedds", "--namespace", "left"):
        robot.play(10)
        robot.assert_placed()
    assert "/right" not in robot.log.read_text()


@with_real_ros
def test_tf_counts_no_motion_twice_where_the_odometry_is_left_out(drive, tmp_path):
    robot = Bridged(drive, tmp_path, odometry="/tf")
    # The map's frame is then that of the base at the start.
    start_T_world = np.linalg.inv(robot.truth[robot.stamps[0]])
    robot.truth = {stamp: start_T_world @ pose for stamp, pose in robot.truth.items()}
    with robot.running("--topic", "odometry=none"):
        robot.play(15)
        robot.assert_placed()


@with_real_ros
def test_it_gives_way_to_another_publisher_of_map_to_odom(drive, tmp_path):
    robot = Bridged(drive, tmp_path)
    rival = np.eye(4)
    rival[0, 3] = 7
    robot.events[:0] = [(0, "/tf", lambda: MESSAGES.tf(robot.played, ("map", "odom", rival)))]
    with robot.running():
        for frame in range(1, 10):
            robot.peer.publish("/tf", robot.events[0][2]())
            robot.play(frame)
        assert {edge.transform.translation.x for edge in robot.edges("odom")} == {7}
        robot.assert_placed()
    assert "another node already publishes 'map' to 'odom'" in robot.log.read_text()


@with_real_ros
def test_an_initial_pose_places_a_robot_without_colour(drive, tmp_path):
    shutil.copy(drive.parent / "out/map.voxhub", tmp_path)
    robot = Bridged(drive, tmp_path)
    grids = robot.peer.listen("/map", "nav_msgs/OccupancyGrid", latched=True)
    # The odometry starts far from where the map does.
    moved = matrix([9, 4, 0, 0, 0, 0.6, 0.8])
    robot.recording.odometry = [(stamp, moved @ pose) for stamp, pose in robot.recording.odometry]
    robot.events = sorted(
        MESSAGES.of_robot(robot.recording, color="rgb8"), key=lambda e: (e[0], "image" in e[1])
    )
    hint = robot.truth[robot.stamps[3]] @ matrix([0.3, 0.2, 0, 0, 0, 0.1, 0.995])
    message = MESSAGES.make(
        POSE, header=MESSAGES.header(0, "map"), pose=MESSAGES.odometry(0, hint).pose
    )

    def await_grid(stamp):
        robot.wait(lambda: grids and stamp_of(grids[-1]) == stamp)

    with robot.running("--localize", "--topic", "color=none", "--grid-period", 0.05):
        robot.play(3, await_grid)
        assert not robot.poses and not robot.edges("odom")
        message.header.frame_id = "odom"
        robot.wait(
            lambda: (
                robot.peer.publish("/initialpose", message) or "ignored" in robot.log.read_text()
            )
        )
        message.header.frame_id = "map"
        robot.peer.publish("/initialpose", message)
        robot.play(9, await_grid)
        robot.assert_placed(tolerance_m=0.05)


@with_real_ros
def test_joint_states_come_back_with_a_urdf(drive, tmp_path):
    urdf = tmp_path / "robot.urdf"
    urdf.write_text("""<robot name="r"><link name="base_link"/><link name="camera"/>
<joint name="pan" type="revolute"><parent link="base_link"/><child link="camera"/>
<origin xyz="0.1 0.2 0.3"/><axis xyz="0 0 1"/><limit lower="-1" upper="1" effort="1" velocity="1"/>
</joint></robot>""")

    def joints(stamp):
        none, header = np.zeros(0), MESSAGES.header(stamp, "")
        fields = {"name": ["pan"], "position": np.zeros(1), "velocity": none, "effort": none}
        return (
            stamp,
            "/joint_states",
            lambda: MESSAGES.make("sensor_msgs/JointState", header=header, **fields),
        )

    robot = Bridged(drive, tmp_path, more=[joints(s) for s, _ in Recording(drive).odometry])
    corrected = robot.peer.listen("/voxhub/joint_states", "sensor_msgs/JointState")
    with robot.running("--urdf", urdf, "--wheeled"):
        robot.play(10)
        robot.assert_placed()
        robot.wait(lambda: corrected and stamp_of(corrected[-1]) == robot.played)
    assert corrected[-1].name == ["pan"]
    assert corrected[-1].position[0] == pytest.approx(0, abs=0.02)
