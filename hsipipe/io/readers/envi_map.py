"""Where a header puts its pixels on the ground. `assumed` collects what it leaves open."""

import math
import re
import uuid
import warnings
from dataclasses import dataclass, replace

from affine import Affine

from hsipipe.core.crs import WGS84, epsg_wkt, parse_crs
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid, Shape
from hsipipe.io.readers.envi_header import Header
from hsipipe.io.readers.envi_names import beside
from hsipipe.io.text import read_text

# Northings of UTM's latitude band S (32 to 40 degrees north), in metres.
BAND_S = (3_540_000, 4_440_000)
PER_DEGREE = {"minutes": 60, "seconds": 3600, "radians": math.pi / 180}


@dataclass(frozen=True)
class MapInfo:
    """The fields of 'map info'."""

    projection: str
    numbers: tuple[float, ...]  # the tie pixel's column and row from 1, its x and y, the pixel's sides
    details: tuple[str, ...]  # zone, hemisphere and datum, as far as the projection has them
    units: str
    rotation: float  # degrees, anticlockwise

    @property
    def geographic(self) -> bool:
        return self.projection.lower().startswith("geographic")


def read_grid(header: Header, shape: Shape, assumed: list[str]) -> Grid:
    if header.esri:
        return _esri_grid(header, shape)
    info = _map_info(header)
    if info is None:
        return Grid(shape)
    return Grid.from_transform(shape, _transform(info, assumed), _crs(header, info, assumed))


def _map_info(header: Header) -> MapInfo | None:
    items = header.names("map info")
    if items is None:
        return None
    fields = [item for item in items if "=" not in item]
    pairs = (item.partition("=") for item in items if "=" in item)
    named = {key.strip().lower(): value.strip() for key, _, value in pairs}
    if _has_decimal_commas(header.text("map info") or "", fields):
        raise header.error("'map info' seems to hold decimal commas", "Write decimals with a point.")
    numbers = tuple(header.parse_number("map info", field) for field in fields[1:7])
    rotation = header.parse_number("map info", named.get("rotation", "0"))
    if len(numbers) < 6 or not all(map(math.isfinite, (*numbers, rotation))) or 0 in numbers[4:]:
        raise header.error(
            "'map info' must hold a projection, the tie pixel's column and row, its x and y, "
            "and two pixel sizes that are not 0"
        )
    details = tuple(filter(None, fields[7:]))
    return MapInfo(fields[0], numbers, details, named.get("units", "").lower(), rotation)


def _has_decimal_commas(text: str, fields: list[str]) -> bool:
    """Say whether commas have cut numbers in two, which leaves more than a zone after the pixel's sides."""
    zones = 0 if fields and fields[0].lower().startswith("geographic") else 1
    spare = sum(field.lstrip("-").isdecimal() for field in fields[7:]) > zones
    if spare and "." not in "".join(fields[1:7]) and re.search(r"\d,\d", text):
        return True
    return bool(re.search(r"=\s*-?\d+,\d", text))  # as in rotation=12,5


def _transform(info: MapInfo, assumed: list[str]) -> Affine:
    """Return the affine that GDAL gives, so that results overlay the scene in a GIS."""
    column, row = info.numbers[:2]
    divisor = PER_DEGREE.get(info.units, 1) if info.geographic else 1
    x, y, width, height = (number / divisor for number in info.numbers[2:])
    left, top = x - (column - 1) * width, y + (row - 1) * height
    if abs(info.rotation) == 180:
        assumed.append("A rotation of 180 degrees is read as GDAL writes it: rows run north, columns east.")
        return Affine(width, 0, left, 0, height, top)
    if info.rotation and ((column, row) != (1, 1) or not math.isclose(width, height)):
        assumed.append(
            "The grid is rotated, with oblong pixels or a tie point off its corner. "
            "Programs differ on such grids: it is placed as GDAL places it."
        )
    cos, sin = Affine.rotation(info.rotation).column_vectors[0]
    return Affine(cos * width, sin * width, left, sin * height, -cos * height, top)


def _crs(header: Header, info: MapInfo, assumed: list[str]) -> str | None:
    if wkt := header.text("coordinate system string"):
        return _from_wkt(wkt, f"{header.path}: 'coordinate system string'")
    if info.projection.lower() in ("arbitrary", "pixel based"):
        return None
    code = None
    if info.projection.lower() == "utm":
        zone, south, datum = _utm(header, info, assumed)
        info = replace(info, details=(str(zone), "South" if south else "North", datum))
        code = (32700 if south else 32600) + zone if info.units in ("", "meters", "metres") else None
    elif info.geographic:
        info, code = replace(info, details=(_datum(info.details, assumed),), units=""), WGS84
    if code and _names_wgs84(info):
        return epsg_wkt(code)
    return _from_gdal(header, info, assumed)


def _names_wgs84(info: MapInfo) -> bool:
    return any(re.search(r"wgs[-_ ]?(19)?84", detail, re.IGNORECASE) for detail in info.details)


def _utm(header: Header, info: MapInfo, assumed: list[str]) -> tuple[int, bool, str]:
    """Return the zone, whether it is southern, and the datum."""
    pattern = r"(\d+)(?:\.0*)?[ ,]*(north|south|[c-hj-np-x])(?:,(.*))?"
    match = re.fullmatch(pattern, ",".join(info.details), re.IGNORECASE)
    if not match or not 1 <= int(match[1]) <= 60:
        raise header.error("'map info' must give a UTM zone from 1 to 60, then North or South")
    side = match[2].lower()
    south = side == "south" or side < "n"
    if side == "s":
        south = not BAND_S[0] <= info.numbers[3] <= BAND_S[1]
        if not south:
            assumed.append(
                "The 'S' in 'map info' is read as UTM's latitude band S, in the northern hemisphere, "
                "because the northing lies in it. Write 'South' if that is meant."
            )
    return int(match[1]), south, _datum(tuple(match[3].split(",")) if match[3] else (), assumed)


def _datum(details: tuple[str, ...], assumed: list[str]) -> str:
    if not details:
        assumed.append("'map info' names no datum: WGS-84 is assumed.")
    return details[0] if details else "WGS-84"


def _from_gdal(header: Header, info: MapInfo, assumed: list[str]) -> str | None:
    """Ask GDAL, which knows ENVI's names for datums, state planes and projections, about a tiny image."""
    from rasterio.errors import NotGeoreferencedWarning
    from rasterio.io import MemoryFile

    units = [f"units={info.units}"] if info.units else []
    fields = ", ".join([info.projection, *map(str, info.numbers), *info.details, *units])
    text = f"ENVI\nsamples = 2\nlines = 2\nbands = 1\ndata type = 1\nmap info = {{{fields}}}\n"
    if projection := header.names("projection info"):
        text += f"projection info = {{{', '.join(projection)}}}\n"
    folder = uuid.uuid4().hex
    with (
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        MemoryFile(text.encode(), dirname=folder, filename="image.hdr"),
        MemoryFile(bytes(4), dirname=folder, filename="image.img") as file,
        file.open(driver="ENVI") as image,
    ):
        crs = image.crs
    # GDAL puts WGS-84 in place of a datum that it does not know, which can be hundreds of metres off.
    replaced = crs and crs.to_dict().get("datum") == "WGS84" and info.details and not _names_wgs84(info)
    if crs and (crs.is_projected or crs.is_geographic) and not replaced:
        return _from_wkt(crs.to_wkt(), f"{header.path}: 'map info'")
    assumed.append(
        f"The coordinate system '{', '.join([info.projection, *info.details])}' is not known, so the image "
        "has no CRS. Add a 'coordinate system string' to the header."
    )
    return None


def _from_wkt(wkt: str, source: str) -> str:
    """Return a CRS in EPSG's words where it has them: ESRI's would not compare equal to a GeoTIFF's."""
    try:
        crs = parse_crs(wkt.replace("\n", "").strip())
    except RuntimeError as error:
        raise InputError(f"{source} is not a coordinate system in WKT. Correct or remove it.") from error
    code = WGS84 if crs.equals(WGS84, ignore_axis_order=True) else crs.to_epsg()
    return epsg_wkt(code) if code else crs.to_wkt()


def _esri_grid(header: Header, shape: Shape) -> Grid:
    def number(*keys: str) -> float | None:
        key = next((key for key in keys if key in header), None)
        value = None if key is None else header.number(key)
        if value is not None and not math.isfinite(value):
            raise header.error(f"'{key}' is not finite")
        return value

    width, height = number("xdim", "cellsize"), number("ydim", "cellsize")
    if 0 in (width, height):
        raise header.error("the pixel size is 0")
    width, height = width or 1, height or 1
    left = top = None
    # Each key gives a point that lies so many pixels right of, or below, the image's first corner.
    for key, pixels in {"xllcorner": 0, "xllcenter": 0.5, "ulxmap": 0.5}.items():
        if (x := number(key)) is not None:
            left = x - pixels * width
    for key, pixels in {"yllcorner": shape[0], "yllcenter": shape[0] - 0.5, "ulymap": 0.5}.items():
        if (y := number(key)) is not None:
            top = y + pixels * height
    if left is None or top is None:
        return Grid(shape)
    found = projection_files(header)
    crs = _from_wkt(read_text(found[0]), found[0]) if found else None
    return Grid.from_transform(shape, Affine(width, 0, left, 0, -height, top), crs)


def projection_files(header: Header) -> list[str]:
    """Return the .prj file that holds the CRS of an ESRI-style header, if there is one."""
    return beside(header.path[: -len(".hdr")], [".prj"])[:1] if header.esri else []
