"""These functions look at the viewer's page as its user would."""

import io

import numpy as np
import viewing
from PIL import Image
from playwright.sync_api import expect

expect.set_options(timeout=1000 * 120)  # Only a hang takes this long.


def picture(page):
    """Of the part of the stage that the panel and the bars leave free."""
    viewing.settle(page)
    png = page.screenshot(clip={"x": 320, "y": 70, "width": 570, "height": 490})
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB")).astype(int)


def drawn(image):
    return np.abs(image - [0x11, 0x14, 0x1A]).sum(axis=2) > 12


def pixel_of(page, point):
    return viewing.ask(
        page,
        f"const {{x, y}} = page.stage.camera.position.clone().set(...{point})"
        ".project(page.stage.camera); return [450 + 450 * x, 300 - 300 * y];",
    )
