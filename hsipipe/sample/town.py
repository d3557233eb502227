"""The ground: a town by a river, between woods and fields. Shapes are in metres from its top left corner."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import shapely
from affine import Affine
from rasterio.features import rasterize

from hsipipe.sample.materials import CLASS_OF, WAVELENGTHS, draw_spectra

WIDTH, HEIGHT, PIXEL = 1440, 1080, 2
BLOCK, STREET = 120, 7
CLASSES = list(dict.fromkeys(CLASS_OF.values()))
TALL = ("roof", "tree")
# What is left of the light in a shadow, which the blue sky lights.
SKYLIGHT = 0.2 + 0.3 * (WAVELENGTHS / 450) ** -2.5

Objects = Iterator[tuple[shapely.Geometry, str]]  # shapes and their materials, the lowest first


@dataclass(frozen=True)
class Town:
    label: np.ndarray  # (y, x): positions in `CLASSES`
    surface: np.ndarray  # (y, x): rows of `spectra`
    spectra: np.ndarray  # (surface, band): each object in the sun, and then each in shadow


def build_town(rng: np.random.Generator) -> Town:
    shapes, materials = map(list, zip(*_objects(rng), strict=True))
    grid = {"out_shape": (HEIGHT // PIXEL, WIDTH // PIXEL), "transform": Affine.scale(PIXEL)}
    objects = rasterize(zip(shapes, range(len(shapes)), strict=True), dtype="int32", **grid)
    label = np.array([CLASSES.index(CLASS_OF[each]) for each in materials], np.uint8)[objects]
    tall = np.isin(label, [CLASSES.index(each) for each in TALL])
    shadow = np.roll(tall, (-2, -1), (0, 1)) & ~tall
    spectra = draw_spectra(materials, rng)
    return Town(label, objects + len(shapes) * shadow, np.concatenate([spectra, spectra * SKYLIGHT]))


def _objects(rng: np.random.Generator) -> Objects:
    across = np.linspace(0, WIDTH, 60)
    river = shapely.LineString(np.column_stack([across, 780 - across / 5 + 90 * np.sin(across / 210)]))
    banks, streets, standing = river.buffer(34), [], []
    for x, y in product(range(0, WIDTH, BLOCK), range(0, HEIGHT, BLOCK)):
        block = shapely.box(x, y, x + BLOCK, y + BLOCK)
        remote = np.hypot(x - 0.45 * WIDTH, 1.2 * (y - 0.4 * HEIGHT)) / WIDTH + rng.normal(0, 0.04)
        if remote < 0.33:
            centre = remote < 0.14
            yield block, "concrete" if centre else "lawn"
            streets.append(block.exterior.buffer(STREET, join_style="mitre"))
            standing += [*_trees(x, y, 4 if centre else 22, rng), *_buildings(x, y, 2 if centre else 3, rng)]
        else:
            wooded = x + y < 0.5 * WIDTH or rng.random() < 0.15
            yield block, "meadow" if wooded else str(rng.choice(["loam", "meadow", "lawn"]))
            standing += _trees(x, y, 150 if wooded else 2, rng)
    yield from ((banks, "meadow"), (shapely.union_all(streets), "asphalt"), (river.buffer(22), "river"))
    yield from (each for each in standing if not banks.intersects(each[0]))


def _trees(x: int, y: int, count: int, rng: np.random.Generator) -> Objects:
    for centre in rng.uniform(0, BLOCK, (count, 2)) + np.array([x, y]):
        crown = shapely.Point(centre).buffer(rng.uniform(4, 9), quad_segs=3)
        yield crown, "broadleaf" if rng.random() < 0.7 else "conifer"


def _buildings(x: int, y: int, rows: int, rng: np.random.Generator) -> Objects:
    lot = (BLOCK - 2 * STREET) / rows
    for place in product(range(rows), repeat=2):
        centre, half = np.array([x, y]) + STREET + lot * np.add(place, 0.5), lot * rng.uniform(0.2, 0.44, 2)
        if rng.random() < 0.85:
            roofs = ["clay tile", "clay tile", "bitumen"] if rows > 2 else ["bitumen", "zinc", "clay tile"]
            yield shapely.box(*centre - half, *centre + half), str(rng.choice(roofs))
