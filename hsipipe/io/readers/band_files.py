"""Which files of a folder are the bands of one image, and what their names say."""

import re
from collections import defaultdict
from itertools import pairwise

import numpy as np

from hsipipe.core.errors import InputError, first_few
from hsipipe.io import files

TIFF_SUFFIXES = (".tif", ".tiff")
SUFFIXES = (".png", ".jpg", ".jpeg", *TIFF_SUFFIXES)
CAVE_WAVELENGTHS = np.arange(400.0, 701, 10)

# A band's number may have decimals, as in 450.5nm, or Sentinel-2's letter, as in B8A.
_NUMBER = re.compile(r"(\d+(?:\.\d+)?)(a(?![a-z]))?")


def images_in(folder: str) -> list[str]:
    return [name for name in files.visible_in(folder) if name.lower().endswith(SUFFIXES)]


def folders_of_images(folder: str) -> list[str]:
    """Return the folder if it holds images, or else those folders in it that do."""
    inner = (f"{folder}/{name}" for name in files.visible_in(folder))
    own = images_in(folder)
    if len(own) > 1:
        return [folder]
    # A lone image may be a preview, beside the folder of bands.
    nested = [each for each in inner if files.is_folder(each) and len(images_in(each)) > 1]
    return nested or ([folder] if own else [])


def band_files(folder: str, assumed: list[str]) -> list[str]:
    """Return the longest series of names that differ only in their numbers, in the order of these."""
    names = images_in(folder)
    series = defaultdict(list)
    for name in names:
        series[_NUMBER.sub("#", name.lower())].append(name)
    bands, *others = sorted(series.values(), key=len, reverse=True)
    if len(bands) < 2:
        raise InputError(
            f"{folder}: its images ({first_few(names, 5)}) are no numbered series of bands. "
            "Name them band_1, band_2 and so on, or open one of the files."
        )
    if others and 2 * len(others[0]) > len(bands):
        raise InputError(
            f"{folder}: it holds several series of images, such as {bands[0]} and {others[0][0]}. "
            "Give each scene a folder of its own."
        )
    if others:
        left_out = first_few(sorted(set(names) - set(bands)), 5)
        assumed.append(f"These images are not taken as bands: {left_out}.")
    bands.sort(key=_numbers)
    _check_numbering(folder, bands, assumed)
    return bands


def _numbers(name: str) -> list[tuple[float, str]]:
    return [(float(number), letter) for number, letter in _NUMBER.findall(name.lower())]


def _check_numbering(folder: str, names: list[str], assumed: list[str]) -> None:
    for first, second in pairwise(names):
        if _numbers(first) == _numbers(second):
            raise InputError(f"{folder}: {first} and {second} have the same number. Remove one of them.")
    steps = np.diff([_numbers(name)[-1][0] for name in names])
    if np.median(steps) == 1 and (gaps := np.flatnonzero(steps > 1)).size:
        before = first_few([names[k] for k in gaps], 5)
        assumed.append(f"The numbers skip after {before}: bands may be missing.")


def wavelengths_in(names: list[str], assumed: list[str]) -> np.ndarray | None:
    """Return the centres that names such as ``leaf_450nm.png`` or CAVE's ``beads_ms_01.png`` stand for."""
    stated = [float(found[1]) for name in names if (found := re.search(r"(?i)(\d+(?:\.\d+)?)[ _]?nm", name))]
    if len(set(stated)) == len(names) and min(stated) > 0:
        assumed.append("The wavelengths are taken from the files' names.")
        return np.array(stated)
    numbers = [int(found[1]) for name in names if (found := re.search(r"(?i)_ms_(\d\d)\.png$", name))]
    if numbers == list(range(1, len(CAVE_WAVELENGTHS) + 1)):
        assumed.append("The files are named as CAVE's, so the bands are taken as 400 to 700 nm, 10 nm apart.")
        return CAVE_WAVELENGTHS.copy()
    return None
