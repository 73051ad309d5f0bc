"""Articulated robots that stream from the Python package to a real server."""

import dataclasses
import os

import faults
import numpy as np
import pytest
from arms import link_poses, poses, rms
from PIL import Image
from program import server, until, voxhub
from recordings import Recording, matrix

import voxhub as vh

CAMERA = vh.Camera(80, 60, 70, 70, 40, 30)
WALL = np.full((60, 80), 2000, np.uint16)
TURRET = """<robot name="turret"><link name="base"/>
<link name="head"><collision><geometry><mesh filename="{}"/></geometry></collision></link>
<joint name="pan" type="revolute"><parent link="base"/><child link="head"/><axis xyz="0 1 0"/>
<limit lower="-1" upper="1" effort="1" velocity="1"/></joint></robot>"""


@pytest.fixture(scope="module")
def connection(tmp_path_factory):
    with server(tmp_path_factory.mktemp("maps")) as process, vh.connect(process.address) as link:
        yield link


def turret(mesh="head.stl", link="head", **fields):
    return vh.Sensors(
        CAMERA, link=link, articulation=vh.Articulation(TURRET.format(mesh), **fields)
    )


def drift_m(truth, answers):
    cameras = np.array([answer.map_T_camera for answer in answers])
    errors = truth[0] @ np.linalg.inv(cameras[0]) @ cameras - truth
    return rms(np.linalg.norm(errors[:, :3, 3], axis=1))


def test_a_robot_is_calibrated_while_it_maps(connection, tmp_path):
    voxhub("simulate", "hand-eye", "--out", tmp_path, "--width", 320, "--rate", 10, "--seconds", 12)
    recording, answers, calibrations = Recording(tmp_path), [], []
    callbacks = {"on_pose": answers.append, "on_calibration": calibrations.append}
    with connection.robot("a", recording.sensors(), replay=True, calibrate=True, **callbacks) as r:
        list(recording.play(r))
    truth = matrix(np.loadtxt(tmp_path / "groundtruth_mount.txt"))

    def gap_m(found):
        return np.linalg.norm(found.link_T_camera[:3, 3] - truth[:3, 3])

    assert len(calibrations) == 3 and calibrations[-1] is r.latest_calibration
    assert calibrations[-1].enough and calibrations[-1].frozen_joints == ["waist", "hand"]
    assert gap_m(answers[0].posture) == pytest.approx(0.3, abs=1e-3)
    assert gap_m(calibrations[-1]) < 0.005 and gap_m(answers[-1].posture) < 0.005
    assert all(answer.state == vh.TrackingState.TRACKING for answer in answers)

    last = answers[-1]
    table = np.rec.fromrecords([(*last.posture.positions.values(),)], names=[*last.posture.sigmas])
    base_T_link = link_poses(tmp_path, "tool", table)[0]
    chain = last.posture.map_T_base @ base_T_link @ last.posture.link_T_camera
    assert chain == pytest.approx(last.map_T_camera, abs=1e-6)


def test_an_arm_goes_on_after_a_crash_and_another_localizes_in_its_map(tmp_path):
    folder = tmp_path / "recording"
    voxhub("simulate", "wrist", "--out", folder, "--width", 240, "--rate", 10, "--seconds", 3.5)
    recording, process, answers, found = Recording(folder), faults.Server(tmp_path), [], []
    sensors = recording.sensors()
    try:
        with vh.connect(f"127.0.0.1:{process.port}") as link:
            with link.robot("a", sensors, replay=True, on_pose=answers.append) as robot:
                for number in recording.play(robot):
                    if number == 20:
                        until(lambda: robot.durable_frame == 20)
                        process.kill()
                        process.start()
            with link.robot(
                "a", sensors, replay=True, localize=True, on_pose=found.append
            ) as robot:
                list(recording.play(robot))
    finally:
        process.kill()
    assert drift_m(poses(folder / "groundtruth.txt"), answers) < 0.005
    before, after = (
        np.subtract([*a.posture.positions.values()], [*a.posture.measured.values()])
        for a in answers[19:21]
    )
    assert np.abs(before).max() > 0.1 and after == pytest.approx(before, abs=0.02)
    assert found[-1].map_T_camera == pytest.approx(answers[-1].map_T_camera, abs=0.01)


def test_a_second_camera_on_the_arm_carries_the_pose_when_the_first_is_blind(connection, tmp_path):
    """The same camera stands in for it, with its images of a thirtieth of a second later."""
    voxhub("simulate", "wrist", "--out", tmp_path, "--width", 240, "--seconds", 3)
    recording, answers = Recording(tmp_path), []
    first = recording.sensors()
    sensors = dataclasses.replace(first, others=[dataclasses.replace(first, articulation=None)])
    depths = [(stamp, np.asarray(Image.open(path))) for stamp, path in recording.depths]
    with connection.robot("two", sensors, replay=True, on_pose=answers.append) as robot:
        for stamp, positions in recording.joints:
            robot.send_joints(stamp, positions)
        for i, ((stamp, depth), later) in enumerate(zip(depths[::2], depths[1::2], strict=True)):
            robot.send_frame(stamp, depth if i < 5 else 0 * depth, others=[vh.Shot(1, *later)])
    assert all(answer.state == vh.TrackingState.TRACKING for answer in answers)
    assert drift_m(poses(tmp_path / "groundtruth.txt")[::2], answers) < 0.004


def test_a_bad_sample_is_named_and_the_stream_goes_on(connection):
    answers, drops, warnings = [], [], []
    callbacks = {"on_pose": answers.append, "on_dropped": drops.append}
    with connection.robot("b", turret(), replay=True, on_warning=warnings.append, **callbacks) as r:
        r.send_joints(0, {"pan": 45})
        r.send_frame(0, WALL)
        r.send_joints(10**8, {"pan": 0.5, "tilt": 0})
        r.send_frame(10**8, WALL)
        r.send_odometry(10**8, np.eye(4))
        r.send_frame(10**9, WALL + 1)
        with pytest.raises(vh.InvalidArgumentError, match="needs depth"):
            r.send_frame(2 * 10**9, None)
    assert len(drops) == 1 and "joint 'pan' carries a camera" in drops[0].reason
    for part in (
        "not degrees",
        "no joint 'tilt'",
        "head.stl of head",
        "is fixed",
        "no sample near",
    ):
        assert sum(part in warning for warning in warnings) == 1, part
    assert [answer.posture.measured for answer in answers] == [{"pan": 0.5}, {}]


def test_the_server_opens_no_path_that_a_urdf_names(connection, tmp_path):
    os.mkfifo(pipe := tmp_path / "head.stl")  # To open it would be to wait for ever.
    for name in (pipe, f"file://{pipe}"):
        warnings = []
        with connection.robot("c", turret(name), replay=True, on_warning=warnings.append) as robot:
            robot.send_joints(0, {"pan": 0})
            robot.send_frame(0, WALL)
        assert len(warnings) == 1 and f"{name} of head" in warnings[0]


@pytest.mark.parametrize(
    ("sensors", "message"),
    [
        (turret(link="neck"), "no link 'neck'"),
        (turret(link=""), "either a link or base_T_camera"),
        (turret('"'), "the URDF: line"),
        (turret(backlash_rad=1), "backlash"),
        (turret(elastic=[vh.ElasticPair("pan", "pan")]), "not itself"),
        (turret(joint_offsets={"pan": 3}), "not degrees"),
        (turret(meshes={"head.stl": vh.LinkMesh(np.eye(3), [[0, 1, 3]])}), "uses number 3"),
        (turret(meshes={"head.stl": vh.LinkMesh(np.eye(3), [0, 1, 2])}), "three places"),
        (turret(meshes={"head.stl": vh.LinkMesh(90 * np.eye(3), [[0, 1, 2]])}), "millimetres"),
        (dataclasses.replace(turret(), articulation=None), "needs an articulation"),
        (dataclasses.replace(turret(), articulation=vh.Articulation("r.urdf")), "not its path"),
    ],
)
def test_a_bad_robot_is_refused_and_makes_no_map(connection, sensors, message):
    with pytest.raises(vh.InvalidArgumentError, match=message):
        connection.robot("refused", sensors)
    assert "refused" not in connection.list_maps()
