"""What a header says of its bands and values. `assumed` collects what it leaves open.

Each function takes the `count` of bands, which a spectral library keeps in 'samples'.
"""

import re

import numpy as np

from hsipipe.core.units import scale_widths, to_nanometres
from hsipipe.io.readers.envi_header import Header

_NUMBER = r"(?<![\d.])(\d+\.?\d*(?:e[+-]?\d+)?)"
_WITH_UNIT = re.compile(_NUMBER + r"[ _]*(nm|nanomet\w+|[uµμ]m|micromet\w+|microns?)(?![a-z])", re.IGNORECASE)
# A name that is only a number, or ends as ENVI's own do: "Resize (Band 1:scene.img) (0.4500)".
_BARE = re.compile(r"^(\d+\.?\d*)$|\((\d+\.\d+)\)$")
# Ultraviolet to thermal infrared. Numbers with no unit outside it are not taken for wavelengths.
PLAUSIBLE_NM = (300, 15_000)


def read_wavelengths(
    header: Header, count: int, assumed: list[str]
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Return the bands' centres and widths in nanometres."""
    unit = header.word("wavelength units")
    centres = header.numbers("wavelength" if "wavelength" in header else "wavelengths", count)
    if centres is None and (named := _from_names(header.names("band names") or (), count)):
        centres, unit = named[0], named[1] or unit
        assumed.append("The wavelengths are taken from the band names.")
    unstated = unit in ("", "unknown", "<unspecified>")
    if centres is None or unit == "index" or not centres.any() or (unstated and _are_indices(centres)):
        return None, None
    if (centres < 0).any():
        raise header.error("'wavelength' holds a negative value")
    nanometres = to_nanometres(centres, None if unstated else unit, header.path)
    if unstated:
        span = f"{nanometres.min():g} to {nanometres.max():g} nm"
        assumed.append(f"The header gives no unit for the wavelengths: they are read as {span}.")
    widths = _widths(header, count, assumed)
    return nanometres, None if widths is None else scale_widths(widths, centres, nanometres)


def read_good(header: Header, count: int) -> np.ndarray | None:
    flags = header.numbers("bbl", count)
    if flags is not None and not np.isin(flags, (0, 1)).all():
        raise header.error("'bbl' must hold only 1 (a good band) and 0 (a bad one)")
    return None if flags is None else flags == 1


def read_band_names(header: Header, count: int, assumed: list[str]) -> tuple[str, ...] | None:
    names = header.names("band names")
    if names is not None and len(names) != count:
        # Names with commas in them do this, and no value depends on a name.
        assumed.append(f"The header has {len(names)} band names for {count} bands: they are left out.")
        return None
    return names


def read_scale(header: Header, count: int, assumed: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return each band's gain and offset, with the reflectance scale factor folded in."""
    gain = _per_band(header, "data gain values", count, 1)
    offset = _per_band(header, "data offset values", count, 0)
    factor = header.number("reflectance scale factor")
    if factor is None or factor == 1:
        return gain, offset
    if not 0 < factor < np.inf:
        raise header.error(f"'reflectance scale factor' must be above 0, not {factor:g}")
    # Writers that serve both GDAL, which knows only the gain, and ENVI state one scale twice.
    if np.allclose(gain * factor, 1):
        assumed.append("The gain and the reflectance scale factor state the same scale: it is applied once.")
        return gain, offset
    if (gain != 1).any() or offset.any():
        assumed.append("Gain and offset are applied first, then the reflectance scale factor.")
    return gain / factor, offset / factor


def read_nodata(header: Header, dtype: np.dtype) -> float | None:
    """Return the mark for no data, rounded as the file's type rounds it."""
    keys = ("nodata", "nodata_value") if header.esri else ("data ignore value",)
    value = next((header.number(key) for key in keys if header.word(key) not in ("", "none")), None)
    if value is not None and dtype.kind == "f" and abs(value) <= float(np.finfo(dtype).max):
        return float(dtype.type(value))
    return value


def read_class_names(header: Header) -> tuple[str, ...] | None:
    """Return the names of labels 1 and up. The header's first class is label 0, the unclassified."""
    names = header.names("class names")
    if names is None:
        if "classification" not in header.word("file type") or "classes" not in header:
            return None
        count = header.integer("classes", least=1)
        if count > 2**16:
            raise header.error(f"'classes = {count}' is more than a class map can hold")
        return tuple(f"class {label}" for label in range(1, count))
    if len(names) != (count := header.integer("classes", len(names))):
        raise header.error(
            f"'class names' has {len(names)} names for {count} classes",
            "Give one per class, starting with the unclassified, and with no comma inside a name.",
        )
    return names[1:]


def _widths(header: Header, count: int, assumed: list[str]) -> np.ndarray | None:
    widths = header.numbers("fwhm")
    if widths is None or not widths.any():
        return None
    if len(widths) != count:
        # Some AVIRIS-NG headers list the whole detector's widths, and do not say which bands were kept.
        assumed.append(f"The header has {len(widths)} values of 'fwhm' for {count} bands: they are left out.")
        return None
    return header.numbers("fwhm", count)


def _per_band(header: Header, key: str, count: int, default: float) -> np.ndarray:
    values = header.numbers(key)
    if values is None:
        return np.full(count, float(default))
    return np.ones(count) * np.asarray(header.numbers(key, 1 if len(values) == 1 else count))


def _are_indices(values: np.ndarray) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _from_names(names: tuple[str, ...], count: int) -> tuple[np.ndarray, str] | None:
    """Return the wavelengths and their unit (it may be empty), if every band's name holds one."""
    if len(names) != count:
        return None
    stated = [found[-1] for name in names if (found := _WITH_UNIT.findall(name))]
    if len(stated) == count:
        units = ["nm" if unit[0] in "nN" else "um" for _, unit in stated]
        values = np.array([float(value) for value, _ in stated])
        return (values, units[0]) if len(set(units)) == 1 else None
    bare = [float(match[1] or match[2]) for name in names if (match := _BARE.search(name))]
    if len(bare) != count:
        return None
    values = np.array(bare)
    whole = not (values % 1).any()
    if whole and (np.diff(values) == 1).all():  # band numbers, or years
        return None
    low, high = PLAUSIBLE_NM
    scales = (1,) if whole else (1, 1000)
    plausible = any(low <= values.min() * scale and values.max() * scale <= high for scale in scales)
    return (values, "") if plausible else None
