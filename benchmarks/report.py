"""Opening the report of a 10 GB flight line in Chromium until it is ready, beside an empty page."""

import argparse
import shutil
import tempfile
from functools import partial
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.measure import median_times, print_table, run_command
from benchmarks.scaling import unmixing

EMPTY = '<!doctype html><title>Empty</title><body class="ready">Empty</body>'
QUIET = (
    "--disable-gpu --no-first-run --disable-background-networking --disable-component-update --disable-sync"
)


def open_page(browser, path):
    """Open a file in a new tab with nothing cached, until it is ready and its next frame is drawn."""
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        page = context.new_page()
        page.goto(path.as_uri())
        page.wait_for_selector("body.ready")
        page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, default=10, help="in GB")
    size = parser.parse_args().size
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        raise SystemExit("Chromium is not on PATH.")
    with tempfile.TemporaryDirectory() as name:
        report, empty = Path(name) / "result.html", Path(name) / "empty.html"
        run_command(*unmixing(Path(name), round(size * 1e9)), "-o", report.with_suffix(".zarr"))
        empty.write_text(EMPTY)
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium, args=QUIET.split())
            floor, seconds = median_times(*(partial(open_page, browser, each) for each in (empty, report)))
        print_table(
            ["Scene (GB)", "Report (MB)", "Empty page (s)", "Report (s)"],
            [(size, report.stat().st_size / 1e6, floor, seconds)],
        )


if __name__ == "__main__":
    main()
