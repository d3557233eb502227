"""`zonal_statistics`: each class's cover and area in each polygon of a vector file."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
import shapely
import xarray as xr

from hsipipe.core.arguments import Crs, Data, checked
from hsipipe.core.cube import as_abundance, as_labels, endmember_names, kinds_of, numbered
from hsipipe.core.errors import InputError, first_few, suggest, warn
from hsipipe.core.features import Features
from hsipipe.core.grid import Grid
from hsipipe.core.kinds import declare
from hsipipe.core.labels import class_names
from hsipipe.core.names import unique_names
from hsipipe.core.zones import feature_variables
from hsipipe.engine.coverage import Polygons, single_parts, valid_polygons
from hsipipe.engine.fits import fit
from hsipipe.engine.label_rasters import with_zero_class
from hsipipe.io.readers.vector import as_features
from hsipipe.io.reference import COVERAGE, bands_as_layers
from hsipipe.io.vector_grid import in_pixels, mention_crs, outside_error
from hsipipe.regions.rasterize import VectorFile
from hsipipe.regions.zonal.ground import Ground, areal_scale
from hsipipe.regions.zonal.sums import sum_areas

# A projection that changes areas by more than this is warned of. UTM stays within 0.2%.
DISTORTION = 0.02


@checked
def zonal_statistics(
    result: Annotated[xr.Dataset | xr.DataArray, Data(("abundance", "labels"))],
    zones: VectorFile,
    *,
    names: str | None = None,
    layer: str | None = None,
    crs: Crs | None = None,
) -> Annotated[xr.Dataset, Data(("zones",))]:
    """Sum each class's cover and area in each polygon of a vector file.

    Parameters
    ----------
    result
        Abundances or a class map, on any grid.
    zones
        A vector file of polygons, in any CRS. They may overlap, and lie partly outside the scene.
    names
        The column that names each zone. By default the zones are numbered from 1.
    layer
        The layer of a GeoPackage that has several.
    crs
        The CRS of the coordinates, such as ``EPSG:32633``, where the file states none or a wrong one.

    Returns
    -------
    xarray.Dataset
        `cover` (zone, class) is the fraction of the zone's mapped part, and NaN where none is mapped. `area`
        (zone, class), `zone_area` and `mapped_area` are in square metres, or in pixels without a
        georeference. A pixel counts by the exact fraction that the zone covers, unless it has no data. The
        file's columns and geometries are kept, and `export` writes the table as CSV or a GeoPackage.

    Examples
    --------
    >>> import xarray as xr
    >>> import hsipipe as hp
    >>> from pathlib import Path
    >>> _ = Path("fields.csv").write_text('id,WKT\\nA,"POLYGON ((0 0, 2 0, 2 1, 0 1, 0 0))"')
    >>> labels = xr.DataArray([[1, 2], [2, 2]], dims=("y", "x"), attrs={"class_names": ["crop", "soil"]})
    >>> hp.zonal_statistics(labels, "fields.csv", names="id").cover.sel(zone="A").values.tolist()
    [0.5, 0.5]
    """
    features = as_features(zones, "zones", layer, crs)
    zone_names = _zone_names(features, names)
    values, classes = _with_classes(result)
    grid = Grid.of(values)
    shapes = _repaired(features, grid)
    parts, owners = valid_polygons(shapes, grid.shape)
    if not len(parts):
        raise outside_error(features, grid)

    ground, count = Ground.of(grid), len(shapes)
    compute = partial(sum_areas, values.data, Polygons.of(parts, owners), ground, count, len(classes))
    sums = fit(compute, np.zeros((count, 1 + len(classes))))
    mapped, areas, unit = sums[:, 0], sums[:, 1:], {"units": ground.unit}
    variables = {
        "cover": (("zone", "class"), areas / np.where(mapped > 0, mapped, np.nan)[:, None]),
        "area": (("zone", "class"), areas, unit),
        "zone_area": ("zone", ground.areas(shapes), unit),
        "mapped_area": ("zone", mapped, unit),
        **feature_variables(replace(features, crs=features.crs or grid.crs)),
    }
    every = classes + numbered("class", areas.shape[1])[len(classes) :]
    coords = {"zone": zone_names, "class": np.array(unique_names(every), str)}
    table = xr.Dataset(variables, coords, {"step": "zonal_statistics"})
    _warn_of_gaps(table, features, grid)
    # Codes without names may be sparse, such as 111, 112 and 211.
    kept = areas.any(axis=0) | (np.arange(len(every)) < len(classes))
    return declare(table.isel({"class": kept}), "zones")


def _zone_names(features: Features, column: str | None) -> np.ndarray:
    if column is None:
        return np.arange(1, len(features.geometries) + 1)
    if column not in features.columns:
        raise InputError(
            f"names: {features.path} has no column '{column}'. {suggest(column, features.columns)}"
        )
    cells = features.columns[column].tolist()
    texts = (each if isinstance(each, str) else "" if np.isnan(each) else f"{each:.16g}" for each in cells)
    return np.array(unique_names([each or "unnamed" for each in texts]), str)


def _with_classes(result: object) -> tuple[xr.DataArray, list[str]]:
    """Return abundances or labels, and the names of their classes."""
    kinds = kinds_of(result)
    if "labels" in kinds and "abundance" not in kinds:
        labels = as_labels(with_zero_class(as_labels(result, "result"), "result"), "result")
        return labels, class_names(labels)
    # A file of abundances opens as a cube without wavelengths.
    if "abundance" not in kinds and (not isinstance(result, xr.DataArray) or "wavelength" in result.coords):
        given = "cube" if "cube" in kinds else type(result).__name__
        raise InputError(
            f"result: expected abundances or a class map, but got a {given}. "
            "Give the result of map_cover, unmix, classify or map_subpixels."
        )
    abundance = as_abundance(result if "abundance" in kinds else bands_as_layers(result), "result")
    return abundance, endmember_names(abundance)


def _repaired(features: Features, grid: Grid) -> np.ndarray:
    """Return each zone in pixels, as a valid polygon or multipolygon. It is empty for points and lines."""
    if not len(single_parts(features.geometries, 2)[0]):
        raise InputError(
            f"{features.path}: it holds no polygons, and zones need an area. Buffer them in a GIS."
        )
    shapes = in_pixels(features, grid)
    polygonal = np.isin(
        shapely.get_type_id(shapes), [shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON]
    )
    for k in np.flatnonzero(~(polygonal & shapely.is_valid(shapes)) & ~shapely.is_missing(shapes)):
        # Part by part, so that ground which two parts share counts once.
        parts = shapely.make_valid(single_parts(shapes[k : k + 1], 2)[0])
        shapes[k] = shapely.union_all(single_parts(parts, 2)[0])
    return shapes


def _warn_of_gaps(table: xr.Dataset, features: Features, grid: Grid) -> None:
    mention_crs(features, grid)
    if abs((scale := areal_scale(grid)) - 1) > DISTORTION:
        warn(
            f"result: areas are those on the map, which its CRS makes {scale:.2f} times those on the ground. "
            "Put it in a UTM or an equal-area CRS with mosaic."
        )
    mapped, whole = table["mapped_area"].values, table["zone_area"].values
    partly = (mapped > 0) & (mapped < COVERAGE * whole)
    gaps = {
        "have no data in the scene, so their cover is unknown": mapped == 0,
        "lie partly outside the scene or on no data, so their cover is that of the rest": partly,
    }
    for what, chosen in gaps.items():
        if chosen.any():
            listed = first_few(table["zone"].values[chosen].astype(str).tolist(), 5)
            warn(f"{features.path}: {chosen.sum()} of {len(chosen)} zones ({listed}) {what}.")
