"""The page in headless Chromium, against a real server."""

import contextlib
import ctypes
import ctypes.util
import http.client
import itertools
import json
import re
import shutil
import signal
import subprocess

import faults
import numpy as np
import open3d as o3d
import pytest
import viewing
import yaml
from arms import joints, link_poses
from browsing import drawn, picture, pixel_of
from PIL import Image
from playwright.sync_api import expect
from program import BUILD, TIMEOUT_S, failure, server, until, voxhub
from recordings import Recording

import voxhub as vh


@pytest.fixture(scope="module")
def corridor(tmp_path_factory):
    """A map in the scene's frame: the floor is at z = 0, and the walls at y = -1.2 and 1.2."""
    folder = tmp_path_factory.mktemp("corridor")
    voxhub("simulate", "corridor", "--out", folder, "--width", 240, "--rate", 8, "--seconds", 8)
    voxhub("map", folder, "--out", folder / "out", "--poses", folder / "groundtruth.txt")
    with viewing.view(folder / "out/map.voxhub") as url:
        yield url


@contextlib.contextmanager
def replaying(recording, address, name, out):
    command = ["replay", recording, "--server", address, "--map", name, "--out", out, "--no-refine"]
    with subprocess.Popen([BUILD / "voxhub", *command], stdout=subprocess.DEVNULL) as robot:
        try:
            yield robot
        finally:
            robot.kill()


def colourfulness(image):
    return np.ptp(image[drawn(image)], axis=1).mean()


def triangles(page):
    return viewing.ask(page, "return page.submaps.triangles")


def test_a_map_file_is_drawn_fitted_and_in_each_mode(page, mapped_room):
    with viewing.view(mapped_room / "map.voxhub") as url:
        page.goto(url)
        colour = picture(page)
        seen = drawn(colour)
        assert 0.15 < seen.mean() < 0.8
        assert not seen[:, :2].any() and not seen[:, -2:].any()
        page.get_by_label("Trails").uncheck()
        page.get_by_label("Shaded").check()
        shaded = colourfulness(picture(page))
        page.get_by_label("Height", exact=True).check()
        assert shaded < colourfulness(colour) < colourfulness(picture(page))
        page.get_by_label("Ceiling cut").fill("-0.5")
        assert drawn(picture(page)).sum() < 0.9 * seen.sum()
        before = picture(page)
        page.get_by_label("Submaps").check()
        assert (picture(page) != before).any()


def test_the_pointer_moves_the_camera_and_a_link_shows_the_same(page, corridor):
    page.goto(corridor)
    views = [picture(page)]
    for button in ("left", "right"):
        page.mouse.move(600, 300)
        page.mouse.down(button=button)
        page.mouse.move(640, 320)
        page.mouse.up(button=button)
        views.append(picture(page))
    page.mouse.wheel(0, -300)
    page.get_by_label("Shaded").check()
    views.append(picture(page))
    assert all((drawn(a) != drawn(b)).mean() > 0.005 for a, b in itertools.pairwise(views))
    expect(page).to_have_url(re.compile("map=map&eye=.*&target=.*&mode=shaded"))
    other = page.context.new_page()
    other.goto(page.url)
    assert np.abs(picture(other) - views[-1]).mean() < 1


def test_overlapping_submaps_do_not_flicker(page, corridor):
    """Each submap gets a colour of its own, and the camera moves by far less than a pixel."""
    page.goto(corridor + "#map=map&eye=3,0,1.5&target=7,0,0")
    viewing.settle(page)
    viewing.ask(
        page,
        "for (const material of page.surfaces.materials.values()) {"
        "  const shade = (0.3 + material.uniforms.rank.value / 6).toFixed(2);"
        "  material.fragmentShader = `void main() { gl_FragColor = vec4(vec3(${shade}), 1.0); }`;"
        "  material.needsUpdate = true; }"
        "page.stage.invalidate();",
    )
    first = picture(page)
    assert len(np.unique(first[::9, ::9, 0])) >= 3
    viewing.ask(page, "page.goTo({eye: [3.0002, 0.0002, 1.5], target: [7, 0, 0]}, false)")
    assert (np.abs(picture(page) - first).max(axis=2) > 25).mean() < 0.002


def test_the_ruler_measures_the_floor(page, corridor):
    page.goto(corridor + "#map=map&eye=4,-0.01,7&target=4,0,0")
    viewing.settle(page)
    page.keyboard.press("m")
    for point in ([3.5, 0, 0], [6.5, 0.3, 0]):
        page.mouse.click(*pixel_of(page, point))
    length, height = map(float, re.findall(r"[\d.]+", page.locator("#length").inner_text()))
    assert (length, height) == pytest.approx((3.015, 0), abs=0.04)
    page.keyboard.press("Escape")
    expect(page.locator("#length")).to_have_count(0)


def test_a_region_is_drawn_and_downloads_in_every_format(page, corridor, tmp_path):
    page.goto(corridor)
    viewing.settle(page)
    page.get_by_role("button", name="Top").click()
    viewing.settle(page)
    page.get_by_text("Region and download").click()
    page.get_by_role("button", name="Draw a box").click()
    page.mouse.move(*pixel_of(page, [4, 0, 0]))
    page.mouse.down()
    page.mouse.move(*pixel_of(page, [6, 2, 0]))
    page.mouse.up()
    downloads = []
    page.on("download", lambda download: downloads.append(download))
    for name in ("ply", "glb", "surfels.ply", "vdb", "bt", "yaml", "g2o", "voxhub"):
        page.get_by_label("Format").select_option(name)
        page.get_by_role("button", name="Download", exact=True).click()
        expect(page.locator("#download-note")).to_contain_text(f".{name}, ")
    while len(downloads) < 9:
        page.wait_for_event("download")
    for download in downloads:
        download.save_as(tmp_path / download.suggested_filename)
    mesh = o3d.io.read_triangle_mesh(str(tmp_path / "map-region.ply"))
    assert mesh.get_min_bound()[:2] == pytest.approx([4, 0], abs=0.1)
    assert mesh.get_max_bound()[:2] == pytest.approx([6, 1.2], abs=0.25)
    meta = yaml.safe_load((tmp_path / "map-region.yaml").read_text())
    assert Image.open(tmp_path / meta["image"]).width in (20, 21)
    assert "submaps" in voxhub("info", tmp_path / "map.voxhub").stdout

    page.get_by_label("Format").select_option("textured")
    with page.expect_download() as textured:
        page.get_by_role("button", name="Download", exact=True).click()
    assert b"baseColorTexture" in textured.value.path().read_bytes()

    whole = drawn(picture(page)).sum()
    page.get_by_label("Show only this region").check()
    assert drawn(picture(page)).sum() < whole / 2
    page.get_by_label("min x").fill("90")
    page.get_by_label("max x").fill("91")
    page.get_by_label("Format").select_option("yaml")
    page.get_by_role("button", name="Download", exact=True).click()
    expect(page.locator("#download-note")).to_contain_text("knows nothing of that region")


def test_the_slice_and_the_servers_view(page, corridor):
    page.goto(corridor + "#map=map&eye=5,-0.001,1.5&target=5,0,0")
    page.get_by_text("The server's view from here").click()
    expect(page.locator("#view-note")).to_contain_text(re.compile(r"to 1\.5\d m"))
    page.goto(corridor + "#map=map&eye=4,-0.01,9&target=4,0,0")
    page.get_by_text("Occupancy slice").click()
    expect(page.locator("#slice-note")).to_contain_text("are free")
    image = picture(page)
    x, y = np.round(pixel_of(page, [5, -0.4, 0.2])).astype(int) - [320, 70]
    assert image[y, x, 2] > image[y, x, 0] + 40
    wall = pixel_of(page, [5, 1.2, 0.2])[1] - 70
    red_rows = np.flatnonzero((image[:, :, 0] > image[:, :, 1] + 150).sum(axis=1) > 100)
    assert np.abs(red_rows - wall).min() < 8


def test_a_map_grows_and_moves_into_place_when_a_loop_closes(page, tmp_path):
    name = "<img src=x onerror=alert(1)><b>rover"
    voxhub("simulate", "loop-blind", "--out", tmp_path / name, "--width", 240, "--rate", 8)
    with server(tmp_path / "maps") as process, viewing.view("--server", process.address) as url:
        page.goto(url)
        expect(page.locator("#notice")).to_contain_text("No maps yet")
        page.get_by_label("Detail").select_option("3")
        page.get_by_label("Loops").check()
        # Notes the submaps, and what the page showed, at each update.
        viewing.ask(
            page,
            "window.log = []; const take = page.take.bind(page);"
            "page.take = (update, ...rest) => { take(update, ...rest); log.push({"
            "  submaps: update.submaps, triangles: page.submaps.triangles,"
            "  gliding: page.stage.animations.size }); };",
        )
        with replaying(tmp_path / name, process.address, "ring", tmp_path) as robot:
            expect(page.locator("#robots .name")).to_have_text(name)
            expect(page.locator("#labels")).to_have_text(name)
            expect(page.locator("#robots li")).to_contain_text(re.compile(r"tracking[1-9]\d* Hz"))
            assert page.locator("#robots img, #labels img, b").count() == 0
            assert robot.wait(TIMEOUT_S) == 0
        expect(page.locator("#robots li")).to_have_count(0)
        expect(page.locator("#facts")).to_contain_text(re.compile(r" [1-9]\d* loops"))
        image = picture(page)
        assert (np.abs(image - [0x7D, 0xFF, 0x8A]).sum(axis=2) < 90).any(), "loops"
        assert (np.abs(image - [0xFF, 0x5D, 0x6C]).sum(axis=2) < 90).sum() > 100, "the trail"
        log = page.evaluate("log")
        shown = viewing.ask(
            page, "return [...page.submaps.all].map(([id, s]) => [id, s.group.position.toArray()])"
        )

    first, last, moves = {}, {}, []
    for entry in log:
        for submap in entry["submaps"]:
            position = np.array(submap["pose"][:3])
            if "trail" not in submap and submap["id"] in last:
                moves.append((np.linalg.norm(position - last[submap["id"]]), entry["gliding"]))
            first.setdefault(submap["id"], position)
            last[submap["id"]] = position
    assert len({entry["triangles"] for entry in log}) > 10
    assert len(first) >= 12
    assert max(moves)[0] > 0.1 and max(moves)[1] > 1
    for submap, position in shown:
        assert position == pytest.approx(last[submap], abs=1e-3)


def test_a_robot_s_mask_shows_while_something_moves(page, tmp_path):
    pose, wall = vh.pose_from([0, 0, 1], [-0.5, 0.5, -0.5, 0.5]), np.full((60, 80), 2000, np.uint16)
    sensors = vh.Sensors(vh.Camera(80, 60, 70, 70, 40, 30))
    with (
        server(tmp_path) as process,
        vh.connect(process.address) as link,
        link.robot("hall", sensors, replay=True) as robot,
        viewing.view("--server", process.address) as url,
    ):
        page.goto(url)
        robot.send_frame(0, wall, map_T_camera=pose)
        robot.send_frame(1, np.where(np.arange(80) < 20, 1000, wall), map_T_camera=pose)
        expect(page.locator("#robots figcaption")).to_have_text("25% moves")
        row = "document.querySelector('#robots canvas').getContext('2d').getImageData(0, 30, 80, 1)"
        opacities = page.evaluate(f"[...{row}.data]")[3::4]
        assert (opacities[10], opacities[40]) == (255, 0)
        robot.send_frame(2, wall, map_T_camera=pose)
        expect(page.locator("#robots canvas")).to_have_count(0)


def test_an_arm_is_drawn_as_measured_and_as_corrected(page, tmp_path):
    voxhub("simulate", "watch", "--out", tmp_path / "arm", "--width", 240, "--seconds", 0.3)
    recording = Recording(tmp_path / "arm")
    with (
        server(tmp_path / "maps") as process,
        vh.connect(process.address) as link,
        link.robot("cell", recording.sensors(), replay=True) as robot,
        viewing.view("--server", process.address) as url,
    ):
        last = list(recording.play(robot))[-1]
        until(lambda: robot.durable_frame == last)
        page.goto(url + "#map=cell&eye=0.3,-1.6,0.9&target=0.3,0,0.3")
        expect(page.locator("#robots .arm")).to_contain_text(re.compile(r"off by [4-9]\.\d cm"))
        image = picture(page)
        tips = viewing.ask(
            page,
            # The rods are made anew with each update, and placed only when they are drawn.
            "page.stage.scene.updateMatrixWorld();"
            "const {measured, corrected} = page.robots.markers[0]; return [measured, corrected]"
            ".map(({rods}) => rods.children.at(-1))"
            ".map((rod) => rod.localToWorld(rod.up.clone().set(0, 1, 0)).toArray())",
        )
    truth = joints(tmp_path / "arm/groundtruth_joints.csv")
    gaps_m = np.linalg.norm(tips - link_poses(tmp_path / "arm", "tool", truth)[-1, :3, 3], axis=1)
    assert gaps_m[0] > 0.04 and gaps_m[1] < 0.01
    for color in ([0x6B, 0x76, 0x85], [0xFF, 0x5D, 0x6C]):
        assert (np.abs(image - color).sum(axis=2) < 10).sum() > 200


def test_the_page_recovers_from_restarts_and_lists_the_maps(page, mapped_room, tmp_path):
    shutil.copy(mapped_room / "map.voxhub", tmp_path / "room.voxhub")
    with contextlib.ExitStack() as stack:
        process, notice = faults.Server(tmp_path), page.locator("#notice")
        stack.callback(process.kill)
        remote = ["--server", f"127.0.0.1:{process.port}"]
        with viewing.view(*remote) as url:
            page.goto(url)
            before = picture(page)
            process.kill()
            expect(notice).to_contain_text("Disconnected")
            assert triangles(page) > 0
            process.start()
            assert np.abs(picture(page) - before).mean() < 1
        expect(notice).to_contain_text("does not answer")
        stack.enter_context(viewing.view(*remote, port=int(url.split(":")[-1][:-1])))
        viewing.settle(page)

        voxhub("create", *remote, "--map", "attic")
        page.get_by_label("Map", exact=True).select_option("attic")
        expect(notice).to_contain_text("Nothing here yet")
        assert triangles(page) == 0
        page.goto(url + "#map=<b>x</b>&eye=1,nonsense")
        expect(notice).to_contain_text("'<b>x</b>' is no map name")
        assert page.locator("b").count() == 0


def test_map_shows_its_map_until_it_is_interrupted(page, clip):
    command = [BUILD / "voxhub", "map", clip, "--out", clip / "out", "--view"]
    with subprocess.Popen([*command, "--http", "127.0.0.1:0"], stdout=subprocess.PIPE) as process:
        try:
            page.goto(
                next(line for line in process.stdout if b"shown at" in line).split()[-1].decode()
            )
            next(line for line in process.stdout if b"still shown" in line)
            assert drawn(picture(page)).mean() > 0.05
        finally:
            process.send_signal(signal.SIGINT)
        assert process.wait(TIMEOUT_S) == 0


def test_the_port_refuses_other_sites_other_names_and_nonsense(mapped_room):
    file = mapped_room / "map.voxhub"
    with viewing.view(file, "--allow-host", "maps.example") as url:
        address = url.split("/")[2]

        def ask(path, body=None, **headers):
            with contextlib.closing(http.client.HTTPConnection(address)) as connection:
                connection.request("POST" if body else "GET", path, body, headers)
                response = connection.getresponse()
                return response.status, response.read()

        assert ask("/")[0] == ask("/", Host="maps.example")[0] == ask("/api/maps", "{}")[0] == 200
        assert ask("/", Host="other.example")[0] == 403
        assert ask("/api/maps", "{}", Origin="http://other.example")[0] == 403
        assert ask("/api/download/1", **{"Sec-Fetch-Site": "cross-site"})[0] == 403
        assert ask("/../map.voxhub")[0] == ask("/api/download/1")[0] == 404
        scene = '{"map": "map", "session": "s", "first": true, %s}'
        for body in (
            "{",
            "[]",
            scene % '"eye": [1]',
            scene % '"budget": -1',
            scene % '"eye": [1e300, 0, 0]',
        ):
            assert ask("/api/scene", body)[0] == 400, body
        assert ask("/api/scene", '{"map": "map", "session": "gone"}')[0] == 410
        view = {"map": "map", "pose": [0, 0, 0, 0, 0, 0, 1], "focal": 1, "unitsPerMetre": 1}
        assert ask("/api/view", json.dumps(view | {"width": 10**6, "height": 1}))[0] == 400
        assert "in use" in failure("view", file, "--http", address)


def test_the_pages_decoders_agree_with_meshoptimizer(page, corridor):
    library = ctypes.CDLL(ctypes.util.find_library("meshoptimizer"))
    library.meshopt_encodeIndexVersion(1)

    def encode(function, array, *sizes):
        buffer = ctypes.create_string_buffer(2 * array.nbytes + 1000)
        sizes = map(ctypes.c_size_t, sizes)
        size = function(buffer, ctypes.c_size_t(len(buffer)), array.tobytes(), *sizes)
        return list(buffer.raw[:size])

    page.goto(corridor)
    decode = (
        "async ([name, bytes, ...rest]) => "
        "[...(await import('./meshopt.js'))[name](new Uint8Array(bytes), ...rest)]"
    )
    random = np.random.default_rng(1)
    for _ in range(25):
        count, spread = int(random.integers(1, 600)), 2 ** random.integers(0, 9, 12)
        vertices = random.integers(0, spread, (count, 12)).cumsum(axis=0).astype(np.uint8)
        packed = encode(library.meshopt_encodeVertexBuffer, vertices, count, 12)
        assert (
            page.evaluate(decode, ["decodeVertices", packed, count, 12])
            == vertices.ravel().tolist()
        )

        # A strip, with near and far strays, that starts over once.
        strip = (np.arange(count) % 400)[:, None] + [0, 1, 2]
        strip[1::2] = strip[1::2, [1, 0, 2]]
        stray = random.random(strip.shape) < random.uniform(0, 0.4)
        indices = (
            strip + stray * random.integers(0, 4 ** random.integers(1, 9), strip.shape)
        ).astype(np.uint32)
        packed = encode(library.meshopt_encodeIndexBuffer, indices, indices.size)
        decoded = np.reshape(page.evaluate(decode, ["decodeTriangles", packed, count]), (-1, 3))
        assert np.any([(np.roll(decoded, k, 1) == indices).all(1) for k in range(3)], axis=0).all()
        with pytest.raises(Exception, match="damaged"):
            page.evaluate(decode, ["decodeTriangles", packed[: count // 2], count])
