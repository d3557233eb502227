"""A run's tables of zones, as files for a spreadsheet and a GIS."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from hsipipe.io.store.store import Store

# GDAL stamps a GeoPackage with the time, and a second run must give the same bytes.
DATE_OPTION, DATE = "OGR_CURRENT_DATE", "2000-01-01T00:00:00.000Z"


def zone_files(store: Store) -> dict[str, Callable[[], bytes]]:
    """Return what makes each file, by the end of its name. Tables after the first are named by their step."""
    steps = [step for step in store.steps() if store.attrs(step).get("kind") == "zones"]
    return {
        f"{f'.{step}' if k else ''}{suffix}": partial(_exported, store, step, suffix)
        for k, step in enumerate(steps)
        for suffix in (".csv", ".gpkg")
    }


def _exported(store: Store, step: str, suffix: str) -> bytes:
    import pyogrio

    from hsipipe.io.export.export import export

    earlier = pyogrio.get_gdal_config_option(DATE_OPTION)
    pyogrio.set_gdal_config_options({DATE_OPTION: DATE})
    try:
        with tempfile.TemporaryDirectory() as folder:
            export(store.open(step), path := Path(folder, f"{step}{suffix}"))
            return path.read_bytes()
    finally:
        pyogrio.set_gdal_config_options({DATE_OPTION: earlier})
