"""The Debian packages and the CMake package, outside the checkout."""

import subprocess
import sys

import pytest
from program import BUILD, TIMEOUT_S, require

ROOT = BUILD.parent


def run(*command, folder=None):
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=TIMEOUT_S)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    if (ROOT / "build-env").exists():
        pytest.skip("Debian's packages are not made of conda-forge's libraries")
    folder = tmp_path_factory.mktemp("packages")
    run("cpack", "-G", "DEB", "--config", BUILD / "CPackConfig.cmake", "-B", folder)
    return {file.name.partition("_")[0]: file for file in folder.glob("*.deb")}


def test_the_client_package_needs_nothing_of_the_server(packages):
    server, client = (
        run("dpkg-deb", "--field", packages[name], "Depends")
        for name in ("voxhub", "libvoxhub-client-dev")
    )
    for library in ("openvdb", "cholmod", "libpq", "sqlite", "opencv"):
        assert library in server and library not in client


def test_both_examples_stream_to_the_packaged_server(packages, clip, tmp_path):
    for package in packages.values():
        run("dpkg-deb", "--extract", package, tmp_path)
    usr, robot = tmp_path / "usr", tmp_path / "robot"
    example = usr / "share/doc/libvoxhub-client-dev/examples"
    run("cmake", "-S", example, "-B", robot, f"-DCMAKE_PREFIX_PATH={usr}")
    run("cmake", "--build", robot)
    run(usr / "bin/voxhub", "map", clip, "--out", tmp_path / "out")
    assert (tmp_path / "out/mesh.ply").stat().st_size > 100_000

    command = [usr / "bin/voxhub", "serve", "--data", tmp_path / "maps", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = process.stdout.readline().split()[-1]
            in_python = sys.executable, ROOT / "client/python/examples/minimal_robot.py"
            assert run(robot / "minimal_robot", address).splitlines()[-1].startswith("30: ")
            run(*in_python, address, folder=tmp_path)
            assert (tmp_path / "demo.ply").stat().st_size > 100_000
        finally:
            process.terminate()


def test_a_project_that_fetches_voxhub_looks_only_for_what_the_client_needs(tmp_path):
    source = "-DVOXHUB_GIT_URL=unused", f"-DFETCHCONTENT_SOURCE_DIR_VOXHUB={ROOT}"
    run("cmake", "-S", ROOT / "client/examples", "-B", tmp_path, *source)
    sought = (tmp_path / "CMakeCache.txt").read_text()
    assert "gRPC_DIR" in sought and "CMAKE_BUILD_TYPE:STRING=\n" in sought
    assert not any(name in sought for name in ("Ceres", "OPENVDB", "SQLite", "TBB", "CUDA_COMP"))


def test_systemd_accepts_the_unit(tmp_path):
    require("systemd-analyze")
    unit = (ROOT / "tools/setup/voxhub.service").read_text()
    (tmp_path / "voxhub.service").write_text(
        unit.replace("=voxhub serve", f"={BUILD}/voxhub serve")
    )
    command = ["systemd-analyze", "verify", tmp_path / "voxhub.service"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_S)
    assert result.returncode == 0 and "voxhub.service" not in result.stderr, result.stderr
