"""A table of zones as CSV or a GeoPackage, with a row for each zone."""

import os
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from hsipipe.core.errors import InputError, refusing
from hsipipe.core.zones import GEOMETRY, MEASURES, distinct, zone_columns, zone_geometries
from hsipipe.io.export.spectra import as_text, csv_bytes
from hsipipe.io.export.staging import staged

# The columns that a GeoPackage keeps for itself.
OWN_COLUMNS = ("fid", "geom")
# SQLite would apply these files of an old GeoPackage to the new one.
JOURNALS = ("-wal", "-shm", "-journal")
# A GeoPackage with no rows takes about this many bytes.
EMPTY_SIZE = 2**17


def write_zone_csv(table: xr.Dataset, path: str, overwrite: bool) -> None:
    columns = _columns(table)
    cells = ([as_text(v) if isinstance(v, str) else v for v in each.tolist()] for each in columns.values())
    content = csv_bytes([list(map(as_text, columns)), *zip(*cells, strict=True)])
    with staged([path], [], len(content), overwrite) as (draft,):
        Path(draft).write_bytes(content)


def write_geopackage(table: xr.Dataset, path: str, overwrite: bool) -> None:
    import pyogrio
    import shapely
    from pyogrio.errors import DataLayerError, DataSourceError

    _require(table, GEOMETRY)
    columns, shapes = _columns(table), zone_geometries(table)
    kinds = {each.geom_type for each in shapely.from_wkb(shapes)}
    kind = max(kinds, key=len) if kinds and kinds <= {"Polygon", "MultiPolygon"} else "Unknown"
    size = EMPTY_SIZE + 2 * (table["wkb"].nbytes + sum(each.nbytes for each in columns.values()))
    failing = refusing(
        (DataLayerError, DataSourceError), f"{path}: it cannot be written", "Export it to .csv."
    )
    with staged([path], [path + each for each in JOURNALS], size, overwrite) as (draft,), failing:
        named = f"{draft}.gpkg"  # GDAL warns of any other suffix
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.raw.write(
                named,
                shapes,
                [each.data for each in columns.values()],
                list(columns),
                [np.ma.getmaskarray(each) for each in columns.values()],
                layer="zones",
                driver="GPKG",
                geometry_type=kind,
                promote_to_multi=kind == "MultiPolygon",
                crs=table["wkb"].attrs.get("crs"),
            )
        os.replace(named, draft)


def _columns(table: xr.Dataset) -> dict[str, np.ma.MaskedArray]:
    """Return the columns by their headings, which differ in more than case. Empty cells are masked."""
    _require(table, MEASURES)
    unit, classes = table["area"].attrs.get("units", "m2"), table["class"].values
    measures = [(f"{name}_{unit}", table[name].values) for name in ("zone_area", "mapped_area")]
    for name, suffix in (("cover", ""), ("area", f"_{unit}")):
        values = table[name].transpose("class", "zone").values
        measures += zip((f"{name}_{each}{suffix}" for each in classes), values, strict=True)
    ours, own = distinct(["zone", *(name for name, _ in measures)], ()), zone_columns(table)
    headings = [ours[0], *distinct((name for name, _ in own), [*ours, *OWN_COLUMNS]), *ours[1:]]
    cells = [_cells(each, codes=True) for each in (table["zone"].values, *(each for _, each in own))]
    return dict(zip(headings, cells + [_cells(each) for _, each in measures], strict=True))


def _cells(values: np.ndarray, codes: bool = False) -> np.ma.MaskedArray:
    """With `codes`, whole numbers become integers again: a vector file's numbers are all read as floats."""
    if values.dtype.kind not in "fiub":
        return np.ma.array([str(each) for each in values], object)
    empty = np.isnan(values)
    known = np.where(empty, 0, values)
    whole = codes and (np.abs(known) < 2**53).all() and not (known % 1).any()
    return np.ma.array(known.astype(np.int64) if whole else values, mask=empty)


def _require(table: xr.Dataset, names: tuple[str, ...]) -> None:
    if lost := [name for name in names if name not in table]:
        raise InputError(
            f"array: the table of zones lacks {', '.join(lost)}. Export it with those variables."
        )
    if lost := [dim for dim in ("zone", "class") if dim not in table.dims]:
        raise InputError(
            f"array: the table has lost its dimension '{lost[0]}'. Select with a list, which keeps it."
        )
