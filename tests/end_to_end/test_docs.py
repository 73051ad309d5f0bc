"""Runs the examples of the docs, each page in a folder and against a server of its own."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys

import pytest
from program import BUILD, TIMEOUT_S, server, voxhub

ROOT = BUILD.parent
PREFIX = os.environ.get("CMAKE_PREFIX_PATH", "/usr")
PAGES = {page.name: page for page in [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]}

# What the fragments of a page take for granted.
GIVEN = {
    "arms.md": """
from pathlib import Path
import numpy as np
import voxhub
server, camera = voxhub.connect("127.0.0.1:7447"), voxhub.Camera(40, 30, 35, 35, 20, 15)
mount, stamp_ns, depth_mm, rgb = np.eye(4), 1, np.full((30, 40), 900, np.uint16), None
joint = '<joint name="%s" type="continuous"><parent link="%s"/><child link="%s"/></joint>'
Path("robot.urdf").write_text(
    '<robot name="r"><link name="a"/><link name="b"/><link name="tool0"/>'
    + joint % ("shoulder", "a", "b") + joint % ("elbow", "b", "tool0") + "</robot>")
""",
    "planning.md": 'import voxhub\nserver = voxhub.connect("127.0.0.1:7447")\n',
}
GIVEN_IN_CPP = """
#include "voxhub/costmap_watch.h"
#include "voxhub/robot.h"
#include "voxhub/tile_watch.h"
namespace vh = voxhub::client;
void Example(const vh::Connection& connection, vh::Robot* robot, int64_t stamp_ns,
             std::span<const uint16_t> depth, Eigen::AlignedBox3d box, Eigen::Vector3d step) {
"""


def blocks(page, languages):
    return re.findall(rf"^```({languages})\n(.*?)^```", PAGES[page].read_text(), re.S | re.M)


class Reader:
    """Types what a page says, but for the ports."""

    def __init__(self, folder, address, stack):
        self.port, self.stack = address.rpartition(":")[2], stack
        path = f"{BUILD}:{os.environ['PATH']}"
        self.place = {"cwd": folder, "env": os.environ | {"PATH": path}}

    def run(self, *command):
        words = [str(word).replace(":7447", f":{self.port}") for word in command]
        subprocess.run(words, check=True, timeout=TIMEOUT_S, **self.place)

    def type(self, line):
        line = re.sub(r" *(&|#.*)$", "", line)
        if " --map " in line and " --server " not in line:
            line += " --server 127.0.0.1:7447"
        serves = line.startswith("voxhub serve")
        if not serves and not re.match(r"voxhub (view|.* --view\b)", line):
            return self.run("bash", "-ec", line)
        line = line.replace(":7447", f":{self.port}")
        command = ["bash", "-c", f"exec {line} {'--listen' if serves else '--http'} 127.0.0.1:0"]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **self.place)
        self.stack.callback(process.communicate)
        self.stack.callback(process.send_signal, signal.SIGINT)
        address = next(said for said in process.stdout if "127.0.0.1:" in said)
        if serves:
            self.port = address.strip().rpartition(":")[2]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh|python|cpp")])
def test_the_examples_of_a_page_work(page, drive, clip, tmp_path):
    (tmp_path / "recording").symlink_to(clip)
    (tmp_path / "served").mkdir()
    for copy in ("map.voxhub", "served/office.voxhub"):
        shutil.copy(drive.parent / "out/map.voxhub", tmp_path / copy)
    with server(tmp_path / "served") as process:
        for language, text in blocks(page, "sh|python|cpp|yaml"):
            with contextlib.ExitStack() as stack:
                reader = Reader(tmp_path, process.address, stack)
                if language == "sh":
                    for line in text.replace("\\\n", "").splitlines():
                        reader.type(line)
                elif language == "python":
                    reader.run(sys.executable, "-c", GIVEN.get(page, "") + text)
                elif language == "cpp":
                    (tmp_path / "example.cc").write_text(GIVEN_IN_CPP + text + "}")
                    includes = f"-I{ROOT}/client/include", f"-I{PREFIX}/include/eigen3"
                    reader.run("c++", "-std=c++20", "-fsyntax-only", *includes, "example.cc")
                elif named := re.match(r"# (\S+)\n", text):
                    (tmp_path / named[1]).write_text(text)


def helps_under(*words):
    text = voxhub(*words, "--help").stdout
    names = re.findall(r"^  ([\w-]+)", text.partition("Subcommands:")[2], re.M)
    if not names:
        return {" ".join(words): text}
    return {key: value for name in names for key, value in helps_under(*words, name).items()}


def test_each_command_has_an_example_and_the_docs_name_only_flags_that_exist():
    assert re.fullmatch(r"voxhub \d+\.\d+\.\d+\n", voxhub("--version").stdout)
    helps = helps_under()
    assert {"serve", "edit drop"} < set(helps)
    assert all(f"Example:\n  voxhub {name} " in text for name, text in helps.items())
    for text in [*helps.values(), *(page.read_text() for page in PAGES.values())]:
        for name, rest in re.findall(rf"voxhub ({'|'.join(helps)}) ([^`#\n]*)", text):
            for flag in re.findall(r"--[a-z-]+", rest):
                assert flag in helps[name], f"voxhub {name} {rest}"


@pytest.mark.parametrize("page", PAGES.values(), ids=PAGES)
def test_the_links_of_a_page_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)# ]*)#?([^) ]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], anchor
