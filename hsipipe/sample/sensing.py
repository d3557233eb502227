"""What a spectrometer, a camera and a survey on the ground record of the town."""

from collections.abc import Iterator

import numpy as np
import shapely
import xarray as xr
from affine import Affine
from rasterio.features import shapes
from scipy import ndimage, sparse

from hsipipe.core.crs import epsg_wkt
from hsipipe.core.grid import Grid, compose
from hsipipe.engine.warping import Warp, within
from hsipipe.sample.materials import CLASS_OF, WAVELENGTHS, draw_spectra
from hsipipe.sample.town import CLASSES, HEIGHT, PIXEL, WIDTH, Town

# From the town's metres to UTM zone 33 north. The place lies in the Baltic Sea.
EPSG, TO_MAP = 32633, Affine(1, 0, 560_000, 0, -1, 6_170_000)
LINE_SHAPE, LINE_PIXEL, HEADING = (110, 52), 12, 10
# The blur's standard deviation in pixels, the error of each line's calibration, and the noise in reflectance.
BLUR, CALIBRATION, NOISE = 0.4, 0.03, 0.002
SPECTRA_EACH = 4
SQUARES, SQUARE_SIDE = 80, 48


def fly_line(town: Town, middle: float, rng: np.random.Generator) -> xr.DataArray:
    """Return a flight line, whose track crosses the town's middle so many metres from its left edge."""
    lines, samples = LINE_SHAPE
    to_town = compose(
        compose(Affine.translation(middle, HEIGHT / 2), Affine.rotation(HEADING)),
        compose(Affine.scale(LINE_PIXEL), Affine.translation(-samples / 2, -lines / 2)),
    )
    down, across = (np.indices((11, 11)).reshape(2, -1) - 5) / 6
    rows, columns = np.indices(LINE_SHAPE).reshape(2, -1, 1) + 0.5
    x, y = Warp(to_town)(columns + across, rows + down)
    seen = town.surface[y.astype(int).clip(0, HEIGHT - 1) // PIXEL, x.astype(int).clip(0, WIDTH - 1) // PIXEL]
    psf = np.exp(-(down**2 + across**2) / (2 * BLUR**2))
    places = np.arange(len(seen)).repeat(len(psf)), seen.ravel()
    weights = sparse.csr_array((np.tile(psf / psf.sum(), len(seen)), places), (len(seen), len(town.spectra)))
    pixels = weights @ town.spectra * rng.lognormal(0, CALIBRATION)
    pixels += rng.normal(0, NOISE, pixels.shape)
    pixels[~within((x, y), (HEIGHT, WIDTH)).any(axis=1)] = np.nan
    grid = Grid.from_transform(LINE_SHAPE, compose(TO_MAP, to_town), epsg_wkt(EPSG))
    values = pixels.T.reshape(-1, *LINE_SHAPE).astype(np.float32)
    return xr.DataArray(values, {**grid.coords(), "wavelength": ("band", WAVELENGTHS)}, ("band", "y", "x"))


def photograph(town: Town, rng: np.random.Generator) -> np.ndarray:
    """Return red, green and blue (3, y, x) as bytes, with a camera's gamma."""
    responses = np.exp(-0.5 * (np.subtract.outer([640, 550, 465], WAVELENGTHS) / 25) ** 2)
    light = (responses @ town.spectra.T / responses.sum(axis=1, keepdims=True))[:, town.surface]
    light = ndimage.gaussian_filter(light * rng.lognormal(0, 0.08, town.surface.shape), (0, 0.5, 0.5))
    return np.rint(255 * (2.5 * light).clip(0, 1) ** (1 / 2.2)).astype(np.uint8)


def measure_library(rng: np.random.Generator) -> xr.DataArray:
    """Return spectra of the town's materials. None is that of an object in the town."""
    materials = [name for name in CLASS_OF for _ in range(SPECTRA_EACH)]
    coords = {
        "endmember": [f"{name} {k % SPECTRA_EACH + 1}" for k, name in enumerate(materials)],
        "class": ("endmember", [CLASS_OF[name] for name in materials]),
        "wavelength": ("band", WAVELENGTHS),
    }
    return xr.DataArray(draw_spectra(materials, rng).round(4), coords, ("endmember", "band"))


def draw_squares(area: shapely.Geometry, rng: np.random.Generator) -> np.ndarray:
    """Return a mask (y, x) of random squares, in which every pixel of an area is equally likely to lie.

    The squares are made of whole pixels of the lines' mosaic, since a pixel that one cuts has no fractions.
    Those that cross the area's edge are drawn like the others, and keep the pixels whose centres are inside.
    """
    rows, columns = np.ogrid[: HEIGHT // PIXEL, : WIDTH // PIXEL]
    east, north = TO_MAP.c + PIXEL * (columns + 0.5), TO_MAP.f - PIXEL * (rows + 0.5)
    centres = [(each // LINE_PIXEL + 0.5) * LINE_PIXEL for each in (east, north)]
    inside = shapely.intersects_xy(area, centres[0] - TO_MAP.c, TO_MAP.f - centres[1])
    squares = north // SQUARE_SIDE * WIDTH + east // SQUARE_SIDE
    return inside & np.isin(squares, rng.choice(np.unique(squares[inside]), SQUARES, replace=False))


def survey(
    town: Town, area: shapely.Geometry, rng: np.random.Generator
) -> Iterator[tuple[shapely.Geometry, str]]:
    """Yield the true polygons and their classes in squares that are drawn at random from an area."""
    to_map = compose(TO_MAP, Affine.scale(PIXEL))
    for polygon, label in shapes(town.label, draw_squares(area, rng), transform=to_map):
        yield shapely.geometry.shape(polygon), CLASSES[int(label)]
