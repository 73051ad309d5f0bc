"""A site is inspected and repaired in headless Chromium."""

import io
import re
import secrets
import shutil

import numpy as np
import pytest
import viewing
from browsing import drawn, picture, pixel_of
from PIL import Image
from playwright.sync_api import expect
from program import rows, server, until, voxhub
from recordings import Recording, matrix
from resampling import cut
from sites import vertices

import voxhub as vh

NAME = "<img src=x onerror=alert(1)>"
FROM_ABOVE = {"eye": [2.5, -0.01, 12], "target": [2.5, 0, 0]}
EDITS = ("Drop", "Accept", "Erase what", "Set an anchor", "Draw a zone", "Set the origin", "Undo")


@pytest.fixture(scope="module")
def corridor(tmp_path_factory):
    """Its map has a good stream that is blind for four frames, and one whose poses are off."""
    folder = tmp_path_factory.mktemp("corridor")
    camera = ("--width", 160, "--rate", 6, "--no-flaws")
    voxhub("simulate", "corridor", "--out", folder, *camera, "--seconds", 8)
    recording = Recording(folder)
    for (_, depth), (_, color) in list(zip(recording.depths, recording.colors, strict=True))[30:34]:
        Image.fromarray(np.zeros((120, 160), np.uint16)).save(depth)
        Image.new("RGB", (160, 120)).save(color)
    off = [
        [t, x, str(float(y) + 0.8), *rest] for t, x, y, *rest in rows(folder / "groundtruth.txt")
    ]
    (folder / "off.txt").write_text("".join(" ".join(row) + "\n" for row in off))
    with server(folder / "maps") as process, vh.connect(process.address) as link:
        with link.robot("site", recording.sensors(), name=NAME, replay=True) as robot:
            list(recording.play(robot))
        remote = ("--server", process.address, "--map", "site", "--out", folder / "out")
        voxhub("replay", folder, *remote, "--poses", folder / "off.txt")
    return folder


class Editing:
    """This is a page that may edit, and a client beside it."""

    def __init__(self, page, link, remote):
        self.page, self.link, self.remote = page, link, remote
        self.site = link.site("site")

    def press(self, label):
        self.page.get_by_role("button", name=label).click()

    def click(self, *points):
        for point in points:
            self.page.mouse.click(*pixel_of(self.page, list(map(float, point))))

    def stream(self, number):
        return self.page.locator("#streams li").filter(has_text=re.compile(f"^{number} "))

    def wait_for_edit(self, count):
        expect(self.page.locator("#history li")).to_have_count(count)
        expect(self.page.locator("#edit-note")).to_contain_text("Done")
        viewing.settle(self.page)


def open_sections(page):
    viewing.settle(page)
    viewing.ask(page, f"page.goTo({FROM_ABOVE}, false)")
    for title in ("Region", "Streams", "Loop closures", "Anchors", "The building", "History"):
        page.locator("summary", has_text=title).click()
    viewing.settle(page)


@pytest.fixture
def editing(page, corridor, tmp_path):
    shutil.copy(corridor / "maps/site.voxhub", tmp_path)
    with server(tmp_path) as process, vh.connect(process.address) as link:
        remote = ("--server", process.address, "--map", "site")
        with viewing.view(*remote, "--edit") as url:
            page.goto(url)
            open_sections(page)
            yield Editing(page, link, remote)


def test_streams_are_inspected_accepted_hidden_and_dropped(editing, page, corridor):
    good, bad = editing.stream(1), editing.stream(2)
    expect(good).to_contain_text(f"1 {NAME}")
    expect(good).to_contain_text("48 frames, 4 by odometry only, 0 lost")
    expect(bad.locator(".warning").last).to_contain_text("quarantined")
    alone = drawn(picture(page)).sum()

    good.get_by_role("button", name="States").click()
    expect(page.locator("#streams-note")).to_contain_text("amber")
    blind = matrix(rows(corridor / "groundtruth.txt")[31][1:])[:3, 3].tolist()
    x, y = np.subtract(pixel_of(page, blind), [320, 70]).astype(int)
    assert picture(page)[y, x].tolist() == [0xF2, 0xB3, 0x3D]
    editing.click(blind)
    expect(page.locator("#reason")).to_have_text("Frame 32: odometry only\nit has no depth")
    good.get_by_role("button", name="States").click()

    editing.press("Accept")
    editing.wait_for_edit(1)
    assert drawn(picture(page)).sum() > 1.15 * alone
    good.get_by_role("checkbox").uncheck()
    bad.get_by_role("checkbox").uncheck()
    assert drawn(picture(page))[60:].sum() == 0
    good.get_by_role("checkbox").check()
    bad.get_by_role("checkbox").check()

    bad.get_by_role("button", name="Drop").click()
    editing.wait_for_edit(2)
    expect(bad).to_contain_text("dropped")
    assert editing.site.describe().streams[1].standing == vh.Standing.DROPPED
    editing.press("Undo")
    editing.wait_for_edit(3)
    expect(page.locator("#history .undone")).to_contain_text("the viewer")
    assert editing.site.describe().streams[1].standing == vh.Standing.ACCEPTED
    assert page.locator("img").count() == 1


def test_a_part_is_joined_by_two_clicks_and_its_loop_is_rejected(editing, page, corridor, tmp_path):
    (tmp_path / "alone.yaml").write_text("backend: {loop_closure: false, merging: false}\n")
    later = cut(corridor, tmp_path / "later", 2, 5)
    voxhub("replay", later, *editing.remote, "--out", later, "--options", tmp_path / "alone.yaml")
    x, y, _ = start = matrix(rows(corridor / "groundtruth.txt")[12][1:])[:3, 3]
    editing.stream(3).get_by_role("button", name="Join").click()
    expect(page.locator("#hint")).to_contain_text("frame 1,")
    editing.click([x + 0.2, y - 0.1, 0], [x + 2, y, 0])
    editing.wait_for_edit(1)
    joined = editing.link.read_trajectory("site", 3).map_T_cameras[0]
    assert np.linalg.norm(joined[:3, 3] - start) < 0.05

    name = editing.site.list_loops()[0].name
    editing.press(name)
    expect(page.locator("#loop-facts")).to_contain_text(f"Loop {name} is off by")
    expect(page.locator("figcaption")).to_contain_text(["Stream 1, frame", "Stream 3, frame"])
    for canvas in page.locator("#loop-pictures canvas").all():
        assert np.asarray(Image.open(io.BytesIO(canvas.screenshot())).convert("L")).std() > 15
    editing.press("Reject")
    editing.wait_for_edit(2)
    expect(editing.stream(3)).to_contain_text("apart")
    expect(page.locator("#loops li")).to_have_count(0)


def test_a_box_is_erased_and_anchors_a_plan_and_the_origin_are_clicked(editing, page, tmp_path):
    editing.press("Erase what")
    expect(page.locator("#edit-note")).to_have_text("draw a box first")
    page.get_by_label("min x").fill("6")
    editing.press("Erase what")
    editing.wait_for_edit(1)
    assert vertices(*editing.remote, mesh=tmp_path / "left.ply")[:, 0].max() < 6.05
    editing.press("Whole map")

    page.get_by_label("Name", exact=True).press_sequentially(NAME)
    editing.press("Set an anchor")
    editing.click([3, 0, 0], [3, 0.8, 0])
    expect(page.locator("#labels div")).to_have_text(NAME)
    page.get_by_label("Name", exact=True).fill("spill")
    page.get_by_label("Keep out").check()
    editing.press("Draw a zone")
    editing.click([4, 0, 0], [5, 0, 0], [5, 0.5, 0])
    page.keyboard.press("Enter")
    expect(page.locator("#anchors .name")).to_have_text([NAME, "spill"])
    dock, spill = editing.site.list_anchors().values()
    assert np.allclose(
        dock.map_T_anchor, vh.pose_from([3, 0, 0], [0, 0, 0.7071, 0.7071]), atol=0.05
    )
    assert spill.keep_out and np.allclose(spill.outline, [[0, 0], [1, 0], [1, 0.5]], atol=0.05)

    # The plan has 2 cm to a pixel, and a green square about (2.5, 2.5) of the map.
    plan = np.full((400, 400, 3), 255, np.uint8)
    plan[50:100, 50:100] = [0, 255, 0]
    Image.fromarray(plan).save(tmp_path / "plan.png")
    page.locator("#plan-file").set_input_files(tmp_path / "plan.png")
    for u in (100, 200):
        page.get_by_label("The plan").click(position={"x": u, "y": 200})
    expect(page.locator("#hint")).to_contain_text("the same two")
    editing.click([3, 0, 0], [5, 0, 0])

    def is_green(point):
        x, y = np.subtract(pixel_of(page, point), [320, 70]).astype(int)
        red, green, _ = picture(page)[y, x]
        return green > red + 80

    until(lambda: is_green([2.5, 2.5, 0]))
    assert not is_green([3.3, 2.5, 0])
    assert editing.site.read_floor_plan().pixel_m == pytest.approx(0.02, rel=0.03)

    editing.press("Set the origin")
    editing.click([3, 0, 0], [3, 0.8, 0])
    editing.wait_for_edit(2)
    assert np.allclose(editing.site.list_anchors()[NAME].map_T_anchor, np.eye(4), atol=0.02)
    until(lambda: is_green([2.5, 0.5, 0]))
    page.locator("#anchors li").first.get_by_role("button").click()
    expect(page.locator("#labels div")).to_have_text(["spill"])


@pytest.mark.parametrize(
    ("right", "flags", "cause"),
    [("read", ["--edit"], "lacks the admin right"), ("admin", [], "start it with --edit")],
)
def test_a_page_that_may_only_read_cannot_edit(page, corridor, tmp_path, right, flags, cause):
    file = shutil.copy(corridor / "maps/site.voxhub", tmp_path / "site.voxhub")
    (tmp_path / "t.token").write_text(secrets.token_hex(24))
    (tmp_path / "c.yaml").write_text(f"tokens: [{{name: t, file: t.token, {right}: [site]}}]")
    with server(tmp_path, "--config", tmp_path / "c.yaml") as process:
        remote = ("--server", process.address, "--token-file", tmp_path / "t.token")
        with viewing.view(*remote, "--map", "site", *flags) as url:
            page.goto(url)
            open_sections(page)
            expect(page.locator("#streams li")).to_have_count(2)
            assert not any(page.get_by_role("button", name=name).count() for name in EDITS)
            viewing.ask(page, "await page.site.edit({kind: 'drop', trajectory: 1})")
            expect(page.locator("#edit-note")).to_contain_text(cause)
    assert file.read_bytes() == (corridor / "maps/site.voxhub").read_bytes()
