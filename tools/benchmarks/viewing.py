"""Measures the viewer in headless Chromium. See docs/performance.md.

Usage: tools/benchmark viewing size FOLDER    (as scale.py left it)
       tools/benchmark viewing delay RECORDING FOLDER
"""

import contextlib
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import faults
import numpy as np
from playwright.sync_api import Browser, Page, sync_playwright

TIMEOUT_MS = 1000 * faults.TIMEOUT_S


@contextlib.contextmanager
def chromium() -> Iterator[Browser]:
    """Debian's, which draws in software."""
    flags = ["--enable-unsafe-swiftshader", "--no-proxy-server", "--js-flags=--expose-gc"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)


@contextlib.contextmanager
def view(*arguments: object, port: int = 0) -> Iterator[str]:
    """Runs `voxhub view`, and yields the page's address."""
    command = list(map(str, [faults.VOXHUB, "view", *arguments, "--http", f"127.0.0.1:{port}"]))
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        try:
            yield process.stdout.readline().split()[-1]
        finally:
            process.terminate()


def ask(page: Page, body: str) -> Any:
    """Runs JavaScript in which `page` is the viewer's Page."""
    return page.evaluate(f"async () => {{ const {{page}} = await import('./main.js'); {body} }}")


def settle(page: Page) -> None:
    """Waits until the map is whole, and all of it is drawn for the viewpoint."""
    ask(
        page,
        f"const end = Date.now() + {TIMEOUT_MS};"
        "for (let calm = 0, seen = page.latest; calm < 3;) {"
        "  if (Date.now() > end) throw new Error('the page does not settle');"
        "  await new Promise((resolve) => setTimeout(resolve, 20));"
        "  if (seen === page.latest) continue;"
        "  seen = page.latest;"
        "  const busy = !seen || !seen.bounds || seen.more || seen.tiles.length ||"
        "      page.stage.isDue;"
        "  calm = busy ? 0 : calm + 1; }",
    )


def measure_size(page: Page, folder: Path) -> None:
    """What the first picture takes, and what the page holds on a flight along the robot's way."""
    page.add_init_script("performance.setResourceTimingBufferSize(1e6)")
    with view(folder / "m.voxhub", "--memory", "1GB") as url:
        page.goto(url, wait_until="commit")
        seconds, size = ask(
            page,
            "await new Promise((resolve) => { const take = page.take.bind(page);"
            "  page.take = (update, ...rest) => {"
            "    take(update, ...rest); if (!update.missingBases) resolve(); }; });"
            "const sizes = performance.getEntries().map((entry) => entry.transferSize || 0);"
            "return [performance.now() / 1000, sizes.reduce((a, b) => a + b)];",
        )
        print(f"every submap is shown after {size / 1e6:.2f} MB and {seconds:.1f} s")
        page.screenshot(path=folder / "first.png", timeout=TIMEOUT_MS)
        way = np.loadtxt(folder / "trajectory.txt")[:, 1:4]
        debugger = page.context.new_cdp_session(page)
        for eye in way[:: len(way) // 12]:
            viewpoint = {"eye": (eye + np.array([-2, -2, 4])).tolist(), "target": eye.tolist()}
            ask(page, f"page.goTo({viewpoint}, false)")
            settle(page)
            tiles, count = ask(page, "gc(); return [page.submaps.bytes, page.submaps.triangles]")
            heap = debugger.send("Runtime.getHeapUsage")
            held = heap["usedSize"] + heap["backingStorageSize"]
            print(
                f"tiles {tiles / 1e6:.1f} MB, {tiles / count:.1f} B a triangle;",
                f"page {held / 1e6:.0f} MB",
                flush=True,
            )


def measure_delay(page: Page, recording: Path, folder: Path) -> None:
    """A change that just misses one request is in the answer to the next, so it waits at most from
    the start of the one until the other is taken in. The robot runs at its camera's rate."""
    with contextlib.ExitStack() as stack:
        server = faults.Server(folder)
        stack.callback(server.kill)
        remote = ["--server", f"127.0.0.1:{server.port}", "--map", "m"]
        subprocess.run([faults.VOXHUB, "create", *remote], check=True)
        page.goto(stack.enter_context(view(*remote)))
        ask(
            page,
            "window.delays = []; const starts = []; const send = fetch;"
            "window.fetch = (url, ...rest) => {"
            "  if (url === 'api/scene') starts.unshift(performance.now());"
            "  return send(url, ...rest); };"
            "const take = page.take.bind(page);"
            "page.take = (update, ...rest) => { take(update, ...rest);"
            "  if (update.robots.length && update.tiles.length && starts.length > 1)"
            "    delays.push(performance.now() - starts[1]); };"
            # Drawing in software would take the processor from the server.
            "page.stage.renderer.render = () => {};",
        )
        command = [faults.VOXHUB, "load", recording, *remote]
        subprocess.run(list(map(str, command)), check=True)
        delays = page.evaluate("delays")
    print(
        f"{len(delays)} updates; ms at 50%, 95% and most:",
        np.percentile(delays, [50, 95, 100]).round(),
    )


def main(what: str = "", *paths: str) -> None:
    if (what, len(paths)) not in (("size", 1), ("delay", 2)):
        sys.exit(__doc__)
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        if what == "size":
            measure_size(page, Path(paths[0]))
        else:
            measure_delay(page, Path(paths[0]), Path(paths[1]))


if __name__ == "__main__":
    main(*sys.argv[1:])
