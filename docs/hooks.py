"""MkDocs hooks. Pages link to files outside docs/ as the repository has them, and the site gets copies."""

import os
import re
from pathlib import Path

from griffe import Extension
from mkdocs.structure.files import File, InclusionLevel

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
PROJECT_PAGES = [ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md"]
RELATIVE_LINK = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")


class WithoutAnnotations(Extension):
    """Leaves the arguments' annotations out of the API page, as `help` does. They serve the checks."""

    def on_function_instance(self, *, func, **_):
        for parameter in func.parameters:
            parameter.annotation = None


def place(path):
    """Return where a file of the repository lies in the site."""
    if path == ROOT / "README.md":
        return Path("index.md")
    return path.relative_to(DOCS if path.is_relative_to(DOCS) else ROOT)


def on_files(files, config):
    linked = {
        (page.parent / target).resolve()
        for page in [*PROJECT_PAGES, *DOCS.rglob("*.md")]
        for target in RELATIVE_LINK.findall(page.read_text("utf-8"))
    }
    for path in sorted({*PROJECT_PAGES, *linked}):
        uri = place(path).as_posix()
        if path.is_file() and not files.get_file_from_path(uri):
            where = config.site_dir, config.use_directory_urls
            files.append(File(uri, str(ROOT), *where, inclusion=InclusionLevel.INCLUDED))
    return files


def on_page_markdown(markdown, page, **_):
    source = Path(page.file.abs_src_path).resolve()

    def moved(link):
        return Path(
            os.path.relpath(place((source.parent / link[0]).resolve()), place(source).parent)
        ).as_posix()

    return RELATIVE_LINK.sub(moved, markdown)
