"""The whole program with its CUDA device, on the stand-in for a GPU."""

import os
import shutil
import subprocess

import pytest
from program import BUILD, TIMEOUT_S, server, summary, voxhub
from recordings import gap_m

import voxhub as vh
from voxhub.recording import Recording

PROGRAM = BUILD / "voxhub_on_stand_in"
needs_toolkit = pytest.mark.skipif(not PROGRAM.exists(), reason="there is no CUDA toolkit")


def on_stand_in(*arguments, status=0, **faults):
    result = subprocess.run(
        [PROGRAM, *map(str, arguments)],
        env=os.environ | faults,
        capture_output=True,
        text=True,
        timeout=TIMEOUT_S,
    )
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout + result.stderr


@needs_toolkit
def test_a_map_is_made_refined_and_meshed_as_on_the_cpu(drive, tmp_path):
    assert "CUDA (stand-in 0)" in on_stand_in("map", drive, "--out", tmp_path)
    cpu = drive.parent / "out"
    assert gap_m(tmp_path, cpu) < 0.005
    size, expected = ((out / "mesh.ply").stat().st_size for out in (tmp_path, cpu))
    assert size == pytest.approx(expected, rel=0.02)
    assert summary(tmp_path)["frames"] == summary(cpu)["frames"]


@needs_toolkit
@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"STAND_IN_FATAL_LAUNCH": "3"}, "an illegal memory access"),
        ({"STAND_IN_SKIPS_BLOCKS": "1"}, "and the CPU's to"),
    ],
)
def test_a_gpu_that_fails_the_self_test_gives_way_to_the_cpu(clip, tmp_path, fault, reason):
    printed = on_stand_in("map", clip, "--out", tmp_path / "out", **fault)
    assert "the CPU (" in printed and "failed the self-test" in printed and reason in printed
    flags = ("--out", tmp_path / "no", "--device", "cuda")
    assert reason in on_stand_in("map", clip, *flags, status=1, **fault)


@needs_toolkit
def test_after_a_fatal_error_the_server_keeps_what_it_answered_and_exits(drive, tmp_path):
    command = [PROGRAM, "serve", "--data", tmp_path, "--listen", "127.0.0.1:0"]
    faults = os.environ | {"STAND_IN_FATAL_LAUNCH": "1000"}
    recording, poses = Recording(drive), []
    with subprocess.Popen(
        command, env=faults, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            with (
                vh.connect(process.stdout.readline().split()[-1]) as link,
                pytest.raises(vh.Error),
                link.robot(
                    "m", recording.sensors, replay=True, on_pose=poses.append, patience_s=1
                ) as robot,
            ):
                recording.play(robot)
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 1 and "voxhub: the GPU could not" in errors
    assert 5 < len(poses) < len(recording)
    with server(tmp_path) as maps, vh.connect(maps.address) as link:
        # A pose is answered before its frame is fused.
        assert len(link.read_trajectory("m", 1).stamps_ns) >= len(poses) - 1
        assert link.check_map("m") == []
        link.export("m", tmp_path / "m.ply")
    assert (tmp_path / "m.ply").stat().st_size > 100_000


def test_the_doctor_passes_this_machine():
    report = voxhub("doctor").stdout
    assert "FAILED" not in report and ": passed" in report and "| CastRays | " in report


@needs_toolkit
def test_the_doctor_names_the_checks_that_a_bad_gpu_fails():
    report = on_stand_in("doctor", STAND_IN_SKIPS_BLOCKS="1")
    of_cpu, of_gpu = report.split("## Conformance of GPU 0")
    assert "A server would use the CPU" in of_cpu and "FAILED" not in of_cpu
    assert "- MergesAndMeshesTheSameSurface: FAILED" in of_gpu


def test_an_old_toolkit_is_skipped_with_a_message(tmp_path):
    nvcc = tmp_path / "nvcc"
    nvcc.write_text("#!/bin/sh\necho 'Cuda compilation tools, release 11.8, V11.8.89'\n")
    nvcc.chmod(0o755)
    command = [shutil.which("cmake"), "-S", BUILD.parent, "-B", tmp_path, "-G", "Ninja"]
    result = subprocess.run(
        [*command, f"-DCMAKE_CUDA_COMPILER={nvcc}"], capture_output=True, text=True, check=True
    )
    assert "needs CUDA 12.0 or later" in " ".join(result.stderr.split())
    assert "no_toolkit.cc" in (tmp_path / "build.ninja").read_text()
