"""Opens features: a shapefile, a GeoPackage, GeoJSON, a table with coordinates, geometries or bounds."""

import os
import shutil
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np

from hsipipe.core.arguments import Columns, Crs, checked
from hsipipe.core.crs import as_wkt
from hsipipe.core.errors import InputError, suggest, warn
from hsipipe.core.features import Features
from hsipipe.io.files import absolute, first_beside, is_file, is_url, open_file, require_bucket
from hsipipe.io.readers import vector_table
from hsipipe.io.text import read_text

SUFFIXES = (".shp", ".gpkg", ".geojson", ".json")
SIDE_SUFFIXES = {".shp": (".shx", ".dbf", ".prj", ".cpg"), **dict.fromkeys(vector_table.SUFFIXES, (".prj",))}
# Edits that a program has saved, but not yet moved into the GeoPackage.
JOURNAL = "-wal"

Content = tuple[np.ndarray, dict[str, np.ndarray], Any]  # geometries, columns and the CRS
# A box's sides are split into so many parts, since they bend in another CRS.
BOX_PARTS = 32


def is_vector(path: str) -> bool:
    """Say whether a path names features. A table does if it has coordinates and no spectra."""
    if path.lower().endswith(vector_table.SUFFIXES):
        return vector_table.holds_features(absolute(path))
    return path.lower().endswith(SUFFIXES)


@checked
def open_vector(
    path: str | os.PathLike[str],
    *,
    classes: Columns | None = None,
    layer: str | None = None,
    crs: Crs | None = None,
) -> Features:
    """Read a vector file.

    Parameters
    ----------
    path
        A shapefile, a GeoPackage, GeoJSON or a CSV file with coordinates.
    classes
        The column that holds the classes, or a list of the columns that hold fractions.
    layer
        The layer of a GeoPackage that has several.
    crs
        The CRS of the coordinates, such as ``EPSG:32633``, where the file states none or a wrong one.
    """
    import shapely

    path = absolute(path)
    files = _files(path)
    if not path.lower().endswith(vector_table.SUFFIXES):
        geometries, columns, stated = _read_layer(files, layer)
    elif layer is None:
        geometries, columns, stated = vector_table.read_features(path)
        stated = read_text(files[1]) if files[1:] else stated
    else:
        raise InputError(f"layer: {path} is a table, which has no layers. Leave it out.")
    kept = ~(shapely.is_missing(geometries) | shapely.is_empty(geometries))
    if not kept.any():
        raise InputError(f"{path}: it holds no feature with a geometry. Check that it is the right file.")
    if not kept.all():
        warn(f"{path}: {(~kept).sum()} of {len(kept)} rows have no geometry and are left out.")
    wkt = as_wkt(crs, "crs") if crs is not None else as_wkt(stated, path) if stated else None
    assumed = [] if wkt else ["The file states no CRS, so its coordinates are taken to be in the image's."]
    columns = {name: values[kept] for name, values in columns.items()}
    return Features(path, geometries[kept], columns, wkt, {"files": files, "assumed": assumed}, classes)


def _files(path: str) -> list[str]:
    """Return a vector file, and the side files that bear on what it holds."""
    stem, suffix = os.path.splitext(path)
    if not is_file(path):
        require_bucket(path)
        raise InputError(f"{path}: there is no such file. Check the path.")
    if suffix.lower() not in (*SUFFIXES, *vector_table.SUFFIXES):
        raise InputError(f"{path}: this is no vector file. Give a .shp, .gpkg, .geojson or .csv file.")
    files = [path]
    for side in SIDE_SUFFIXES.get(suffix.lower(), ()):
        found = first_beside(stem, side)
        if not found and side in (".shx", ".dbf"):
            raise InputError(f"{path}: its {side} file is missing. Copy all the files of a shapefile.")
        files += found
    return files + ([path + JOURNAL] if is_file(path + JOURNAL) else [])


@contextmanager
def _readable(files: list[str]) -> Iterator[str]:
    """Yield a local path: that of a copy, if the file is remote or reading it would write beside it."""
    if not is_url(files[0]) and not _keeps_journal(files[0]):
        yield files[0]
        return
    with tempfile.TemporaryDirectory() as folder:
        for name in files:
            with open_file(name) as source, open(os.path.join(folder, os.path.basename(name)), "wb") as copy:
                shutil.copyfileobj(source, copy)
        yield os.path.join(folder, os.path.basename(files[0]))


def _keeps_journal(path: str) -> bool:
    """Say whether a file is a GeoPackage in SQLite's write-ahead mode, which bytes 18 and 19 tell."""
    with open_file(path) as file:
        start = file.read(20)
    return start.startswith(b"SQLite") and start[18:] == b"\2\2"


def _read_layer(files: list[str], layer: str | None) -> Content:
    import pyogrio
    import shapely
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with _readable(files) as local:
            # Tables such as QGIS's layer_styles have no type of geometry.
            names = [str(name) for name, kind in pyogrio.list_layers(local) if kind is not None]
            meta, _, shapes, values = pyogrio.raw.read(
                local, layer=_choose_layer(files[0], names, layer), force_2d=True, datetime_as_string=True
            )
    except (DataSourceError, DataLayerError, UnicodeDecodeError) as error:
        reason = str(error).partition(";")[0].rstrip(".")
        raise InputError(f"{files[0]}: it cannot be read ({reason}). Save it again from a GIS.") from error
    # This closes open rings. Older shapely can only leave their features out.
    on_invalid: Any = "ignore" if shapely.__version__.startswith("2.0.") else "fix"
    geometries = shapely.from_wkb(shapes, on_invalid=on_invalid)
    columns = {str(name): _as_column(each) for name, each in zip(meta["fields"], values, strict=True)}
    # A GeoPackage without a CRS states one that is named "Undefined ...".
    return geometries, columns, None if "Undefined" in (meta["crs"] or "")[:40] else meta["crs"]


def _choose_layer(path: str, names: list[str], layer: str | None) -> str:
    if not names:
        raise InputError(f"{path}: it holds no feature with a geometry. Check that it is the right file.")
    if layer is None and len(names) > 1:
        raise InputError(
            f"{path}: it has the layers {', '.join(names)}. Name one as `layer`, in rasterize or in the "
            "pipeline's input."
        )
    if layer is not None and layer not in names:
        raise InputError(f"layer: {path} has no layer '{layer}'. {suggest(layer, names)}")
    return layer or names[0]


def _as_column(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "fiu":
        return values.astype(np.float64)
    texts = ("" if each is None else " ".join(str(each).split()) for each in values)
    return np.array([unicodedata.normalize("NFC", each) for each in texts], object)


def is_geometry(value: object) -> bool:
    """Say whether a value is a shapely geometry, a GeoDataFrame or GeoJSON."""
    return hasattr(value, "__geo_interface__") or (isinstance(value, dict) and "type" in value)


def as_features(area: Any, name: str, layer: str | None = None, crs: Crs | None = None) -> Features:
    """Return a vector file, bounds or geometries as features. Errors about the last two call them `name`."""
    import shapely

    if isinstance(area, str | os.PathLike):
        return open_vector(area, layer=layer, crs=crs)
    if isinstance(area, Features):  # a pipeline has opened it
        if layer is not None or crs is not None:
            raise InputError(f"{name}: it names an input. Give `layer` and `crs` there, beside its path.")
        return area
    if layer is not None:
        raise InputError(f"layer: '{name}' is no file, so it has no layers. Leave it out.")
    crs = crs or getattr(area, "crs", None)
    entries = list(area) if isinstance(area, list | tuple | np.ndarray) else [area]
    if entries and all(map(is_geometry, entries)):
        geometries = [geometry for each in entries for geometry in _geometries(each)]
    elif len(entries) == 4 and all(isinstance(each, Real) for each in entries):
        west, south, east, north = map(float, entries)
        if not (west < east and south < north and np.isfinite([west, south, east, north]).all()):
            raise InputError(
                f"{name}: bounds are [west, south, east, north], but are {entries}. Reorder them."
            )
        longest = max(east - west, north - south)
        geometries = [shapely.segmentize(shapely.box(west, south, east, north), longest / BOX_PARTS)]
    else:
        raise InputError(
            f"{name}: expected a vector file, polygons, or bounds [west, south, east, north], but got "
            f"{area if isinstance(area, list | tuple) else 'a ' + type(area).__name__}."
        )
    wkt = None if crs is None else as_wkt(crs, "crs")
    return Features(name, np.array(geometries, object), {}, wkt, {"files": [], "assumed": []})


def _geometries(value: Any) -> list[Any]:
    from shapely.geometry import shape

    written = getattr(value, "__geo_interface__", value)
    features = written.get("features", [written])
    return [shape(each) for feature in features if (each := feature.get("geometry", feature))]
