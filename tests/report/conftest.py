import shutil

import pytest

from tests.commands import PIPELINE, hsipipe, write_scene

QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("Chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET.split())


@pytest.fixture
def visit(browser):
    """Open a report. The test fails if the page logs an error or asks for anything but itself."""
    page, faults, files = browser.new_page(viewport={"width": 1280, "height": 900}, has_touch=True), [], []
    page.on("console", lambda line: line.type in ("error", "warning") and faults.append(line.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda asked: asked.url.startswith(("data:", *files)) or faults.append(asked.url))

    def open_report(path):
        files.append(path.as_uri())
        page.goto(path.as_uri())
        page.wait_for_selector("body.ready")
        return page

    yield open_report
    page.close()
    assert not faults


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    write_scene(folder / "scene.hdr")
    (folder / "job.yml").write_text(PIPELINE)
    assert hsipipe("run", folder / "job.yml") == 0
    return folder
