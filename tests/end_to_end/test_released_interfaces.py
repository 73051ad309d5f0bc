"""The first promise: a program that was written against a release keeps working."""

import io
import json
import re
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from google.protobuf import descriptor_pb2
from program import BUILD, TIMEOUT_S, server, summary, voxhub

ROOT = BUILD.parent
RELEASES = ["b40c52b2eeafdee4fdfb9547db205bb7b63c04b1"]


def descriptors(root, output):
    protos = sorted((root / "proto/voxhub/v1").glob("*.proto"))
    flags = (f"--proto_path={root / 'proto'}", "--include_imports", f"-o{output}")
    subprocess.run(["protoc", *flags, *protos], check=True)
    return descriptor_pb2.FileDescriptorSet.FromString(output.read_bytes())


@pytest.fixture(scope="module", params=RELEASES, ids=lambda commit: commit[:7])
def release(request, tmp_path_factory):
    """The protocol and the clients of a release, from the repository's history."""
    command = ["git", "-C", ROOT, "archive", request.param, "client", "proto/voxhub"]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode != 0:
        pytest.skip(f"release {request.param[:7]} is not tested: this is no clone with its history")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(folder, filter="data")
    descriptors(folder, folder / "client/python/voxhub/_protocol.binpb")
    return folder


def protocol_of(root, scratch):
    """Each field, enum value and method in full, with the file and the scope that hold it."""

    def within(scope, messages, enums):
        for enum in enums:
            yield from (f"{scope}.{enum.name}: {value}" for value in enum.value)
        for message in messages:
            name = f"{scope}.{message.name}"
            yield name
            for field in message.field:
                oneof = field.HasField("oneof_index") and message.oneof_decl[field.oneof_index].name
                field.ClearField("oneof_index")
                yield f"{name}: {field} in {oneof}"
            yield from within(name, message.nested_type, message.enum_type)

    facts = set()
    for file in descriptors(root, scratch / "descriptors").file:
        scope = f"{file.name} {file.package}"
        facts.update(within(scope, file.message_type, file.enum_type))
        facts.update(f"{scope}.{s.name}: {method}" for s in file.service for method in s.method)
    return facts


def test_every_rpc_field_and_enum_value_is_as_it_was(release, tmp_path):
    then, now = protocol_of(release, tmp_path), protocol_of(ROOT, tmp_path)
    assert len(then) > 300 and then - now == set()


def declarations_of(header):
    """Returns the public statements of a header, as a list for each scope."""
    text = re.sub(r"//.*|#.*", "", header.read_text())
    # The body of a method ends its statement.
    text = re.sub(r"(\) const \{[^{}]*\})", r"\1;", text)
    scopes, open_scopes, statement = {}, [], ""
    for token in re.findall(r"[\w.']+|\S", text):
        if token == "{":
            is_scope = re.search(r"\b(class|struct|enum|namespace)\b[^()=]*$", statement)
            open_scopes.append(statement if is_scope else None)
            if is_scope:
                statement = ""
                continue
        in_enum = open_scopes and (open_scopes[-1] or "").startswith(" enum")
        closes_scope = token == "}" and open_scopes[-1] is not None
        if closes_scope or (token == "," and in_enum) or (token == ";" and all(open_scopes)):
            if statement:
                scopes.setdefault("".join(open_scopes), []).append(statement)
            statement = ""
        else:
            statement += " " + token
        if token == "}":
            open_scopes.pop()
    for statements in scopes.values():
        private = [i for i, one in enumerate(statements) if " private :" in one]
        del statements[min(private, default=len(statements)) :]
    return scopes


def test_the_cpp_client_declares_all_that_it_did(release):
    count = 0
    for header in (release / "client/include/voxhub").glob("*.h"):
        now = declarations_of(ROOT / header.relative_to(release))
        for scope, statements in declarations_of(header).items():
            count += len(statements)
            assert set(statements) <= set(now[scope]), scope
            if re.search(r" (struct|enum class) \w+[\w :]*$", scope):
                # Members may be initialized by position, so new ones must come last.
                old, new = (
                    [s for s in each if ") const {" not in s] for each in (statements, now[scope])
                )
                assert new[: len(old)] == old, scope
    assert count > 200


LIST_THE_PYTHON_API = """
import enum, inspect, json, voxhub

def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, repr(p.default)] for p in found]

api = {}
for name in voxhub.__all__:
    thing = getattr(voxhub, name)
    api[name] = parameters(thing) if inspect.isfunction(thing) else []
    members = vars(thing).items() if inspect.isclass(thing) else ()
    for member, value in members:
        if isinstance(value, enum.Enum):
            api[f"{name}.{member}={value.value}"] = []
        elif not member.startswith("_") or member in ("__init__", "__enter__", "__iter__"):
            api[f"{name}.{member}"] = parameters(value) if inspect.isfunction(value) else []
print(json.dumps([voxhub.__file__, api]))
"""


def python_of(root, program, *arguments):
    """Runs a program with the package in `root`, which its folder puts before the installed one."""
    command = [sys.executable, "-c", program, *arguments]
    return subprocess.check_output(
        command, cwd=root / "client/python", text=True, timeout=TIMEOUT_S
    )


def test_the_python_client_takes_every_call_that_it_did(release):
    (file, then), (_, now) = (
        json.loads(python_of(r, LIST_THE_PYTHON_API)) for r in (release, ROOT)
    )
    assert Path(file).is_relative_to(release) and len(then) > 100
    assert set(then) <= set(now)
    for name, parameters in then.items():
        for old, new in zip(parameters, now[name][: len(parameters)], strict=True):
            # One that was required may have gained a default.
            assert new == old or (new[:2] == old[:2] and "empty" in old[2]), name
        assert all("empty" not in default for _, _, default in now[name][len(parameters) :]), name


def test_a_released_robot_maps_on_todays_server(release, tmp_path):
    robot = """
import sys, numpy as np, voxhub
sensors, poses = voxhub.Sensors(voxhub.Camera(80, 60, 70, 70, 40, 30)), []
with voxhub.connect(sys.argv[1]) as server:
    with server.robot("hall", sensors, replay=True, on_pose=poses.append) as robot:
        for i in range(11):
            robot.send_frame(i * 33_333_333, np.full((60, 80), 2000 - 10 * i, np.uint16))
    server.refine_map("hall")
    view = server.render_view("hall", poses[0].map_T_camera)
print(poses[-1].map_T_camera[0, 3], view.depth[30, 40])
"""
    with server(tmp_path) as process:
        driven_m, depth_mm = map(float, python_of(release, robot, process.address).split())
    assert driven_m == pytest.approx(0.1, abs=0.005) and depth_mm == pytest.approx(2000, abs=10)


def test_every_command_has_the_flags_that_it_had():
    text = Path(__file__).with_name("released_commands.txt").read_text()
    for command, *flags in map(str.split, re.split(r"\n(?=\w)", text)[1:]):
        listed = re.findall(r"^  (-[-\w,]+)", voxhub(command, "--help").stdout, re.MULTILINE)
        assert set(flags) <= set(",".join(listed).split(",")), command


def test_a_map_command_writes_what_it_did(drive):
    out = drive.parent / "out"
    files = (
        "map.voxhub mesh.ply preview.png trajectory.txt trajectory_live.txt trajectory_smooth.txt"
    )
    assert all((out / name).stat().st_size > 0 for name in files.split())
    whole = summary(out)
    for found, keys in [
        (whole, "voxel_size_m frames keyframes submaps loops seconds frames_per_second device"),
        (whole, "track_and_fuse_ms peak_memory_mb"),
        (
            whole["robots"][0],
            "name component frames odometry_only_frames lost_frames skipped_frames",
        ),
        (whole["robots"][0], "moving_share gyroscope_bias odometry_clock_offset_s live_error"),
        (whole["robots"][0]["error"], "poses path_length_m ate_rmse_m ate_median_m ate_max_m"),
        (whole["robots"][0]["error"], "rpe_rmse_m rpe_rmse_deg drift_m_per_m"),
    ]:
        assert set(keys.split()) <= set(found)
