"""Using a report's map viewer as a reader does."""

import io
import re

import numpy as np
import PIL.Image


def numbers(text):
    return [float(each) for each in re.findall(r"-?\d+\.?\d*", text)]


def settle(page):
    """Wait until the page has drawn what it was asked to."""
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")


def point_of(page, row, column, shape):
    """Return where a pixel's centre is on the screen, while the whole map shows."""
    page.locator(".stage").first.scroll_into_view_if_needed()
    box = page.locator(".stage").first.bounding_box()
    size = min(box["height"] / shape[0], box["width"] / shape[1])
    x, y = (column + 0.5 - shape[1] / 2) * size, (row + 0.5 - shape[0] / 2) * size
    return box["x"] + box["width"] / 2 + x, box["y"] + box["height"] / 2 + y


def picked(page):
    """Return the picked row and column of the finest grid."""
    return tuple(map(int, re.findall(r"Row (\d+), column (\d+)", page.inner_text(".pixel"))[-1]))


def click(page, row, column, shape):
    page.mouse.click(*point_of(page, row, column, shape))
    return picked(page)


def colour_at(page, x, y):
    settle(page)
    shot = page.screenshot(clip={"x": int(x), "y": int(y), "width": 1, "height": 1})
    return PIL.Image.open(io.BytesIO(shot)).convert("RGB").getpixel((0, 0))


def shown_abundances(page):
    return [float(each) for each in page.locator(".abundances td:last-child").all_inner_texts()]


def assert_curves(page, *spectra):
    """The pixel's plot draws these spectra, on one linear scale, to within a pixel."""
    paths = [each.get_attribute("d") for each in page.locator(".pixel path").all()]
    heights = np.array([float(y) for path in paths for y in re.findall(r" ([\d.]+)", path)])
    values = np.concatenate(spectra)
    slope, offset = np.polyfit(values, heights, 1)
    assert slope < 0 and np.abs(slope * values + offset - heights).max() < 1
