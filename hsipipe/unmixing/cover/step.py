"""`map_cover`: the fraction of each pixel that each class of a library covers."""

import numpy as np
import xarray as xr

from hsipipe.core.arguments import Columns, Cube, Join, MixResult, Reference, Seed, Spectra, checked
from hsipipe.core.cube import (
    as_cube,
    as_spectra,
    band_coords,
    colour_coords,
    endmember_names,
    make_result,
    wavelengths,
)
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid
from hsipipe.core.kinds import declare
from hsipipe.core.names import join_classes
from hsipipe.engine.fits import fit
from hsipipe.engine.sampling import sample_bytes
from hsipipe.engine.tiling import Input, Output, map_tiles
from hsipipe.io.reference import as_fractions
from hsipipe.spectral.problem import match_endmembers
from hsipipe.unmixing.cover.library import means_by
from hsipipe.unmixing.cover.model import CoverModel, Findings, fit_model, with_plots
from hsipipe.unmixing.cover.plots import find_plots, match_plots
from hsipipe.unmixing.cover.tall import choose_tall

MOST_CLASSES = 64
# The fit finds the level itself, so the nearest power of ten will do as the library's scale.
NEAREST_SCALE = 10**0.5
# Bands without wavelengths are taken to span the solar range evenly, in nm.
SOLAR_RANGE = 400, 2500


@checked
def map_cover(
    cube: Cube,
    library: Spectra,
    plots: Reference | None = None,
    *,
    tall: str | list[str] | None = None,
    classes: Columns | None = None,
    join: Join | None = None,
    seed: Seed = 0,
) -> MixResult:
    """Map the cover of each class of a spectral library, adapting the library to the scene.

    Parameters
    ----------
    cube
        The scene in surface reflectance, (band, y, x).
    library
        Spectra with classes, as from `open_library`. Without classes, each spectrum is one.
    plots
        Known cover that corrects the map: a vector file, or fractions on the cube's grid. A plot does not
        correct its own pixel, so scores at the plots are cross-validated.
    tall
        The classes that stand above the ground and cast shadows, or an empty list for none. By default they
        are read from the library's column `tall`, or else guessed from English names such as roof and tree.
    classes
        The column of classes, or the columns of fractions, in a vector file of plots.
    join
        Names that mean the same in the plots and the library, as ``{name: [other names]}``. The result
        keeps the library's classes.
    seed
        Seeds the sample and the synthetic mixtures.

    Returns
    -------
    xarray.Dataset
        `abundance` and its standard deviation `uncertainty` (endmember, y, x), a layer per class; `rmse` and
        `unexplained` (y, x); the classes' mean `spectra` in the library, their `adapted_spectra` and
        `spread` in the scene, and which are `tall`. Where no mixture of the library explains a pixel,
        `unexplained` is 1 and `abundance` is NaN. `unexplained_spectra` holds the means of such ground.

    Examples
    --------
    >>> import hsipipe as hp
    >>> cube = hp.open_cube("sample:indian_pines", window=(0, 24, 0, 24))
    >>> library = hp.find_endmembers(cube, 3).assign_coords({"class": ("endmember", ["a", "a", "b"])})
    >>> hp.map_cover(cube, library).endmember.values.tolist()
    ['a', 'b']
    """
    cube, library = as_cube(cube), as_spectra(library, "library")
    names, labels = _classes(library)
    is_tall, source = choose_tall(tall, library, names, labels)
    if plots is not None:
        fractions = as_fractions(plots, cube, "plots", classes)
        totals = match_plots(names, endmember_names(fractions), join)
    elif classes is not None or join:
        raise InputError(
            f"{'join' if join else 'classes'}: it describes the plots, and none are given. The library's "
            "classes are chosen when it is opened: hp.open_library(path, classes=COLUMN)."
        )
    problem = match_endmembers(cube, library, library=True, name="library", near=NEAREST_SCALE)
    labels = labels[problem.kept]
    if lost := [name for k, name in enumerate(names) if k not in labels]:
        raise InputError(
            f"library: every spectrum of '{lost[0]}' lacks too many of the cube's bands. Leave that "
            "class out, or select the cube's bands that it has."
        )

    def learn() -> tuple[CoverModel, Findings]:
        found = None if plots is None else find_plots(fractions, seed)
        centres = wavelengths(cube)
        centres = np.linspace(*SOLAR_RANGE, cube.sizes["band"]) if centres is None else centres
        model, findings = fit_model(problem, centres, labels, is_tall, seed)
        return with_plots(model, problem, *found, totals) if found else model, findings

    model, findings = fit(
        learn, (None, Findings.unknown(len(names), cube.sizes["band"])), memory=sample_bytes(cube)
    )
    missing, layers = findings.missing, Output((len(names),))
    missing.mention()
    outputs = {
        "abundance": layers,
        "uncertainty": layers,
        "rmse": Output(),
        "unexplained": Output(dtype=np.uint8),
    }
    maps = map_tiles(model, [Input(cube.data)], outputs, scratch=256)
    variables = {
        **{name: (("endmember", "y", "x")[-each.ndim :], each) for name, each in maps.items()},
        "spectra": (("endmember", "band"), means_by(labels, problem.used_spectra()[problem.kept])),
        "adapted_spectra": (("endmember", "band"), findings.spectra),
        "spread": ("endmember", findings.spread),
        "tall": ("endmember", is_tall.astype(np.uint8), {"source": source}),
        "unexplained_spectra": (("missing", "band"), missing.spectra),
        "unexplained_fraction": ("missing", missing.fractions),
        "unexplained_row": ("missing", missing.positions[0]),
        "unexplained_column": ("missing", missing.positions[1]),
    }
    coords = {**band_coords(cube), "endmember": np.array(names, str), **colour_coords(names, library)}
    attrs = {"plots": len(model.correction.places)} if model and model.correction else {}
    result = make_result("map_cover", Grid.of(cube), variables, coords, **attrs)
    return declare(result, "abundances", "abundance", role="cover", also={"spectra": "spectra"})


def _classes(library: xr.DataArray) -> tuple[list[str], np.ndarray]:
    """Return the classes' names, and each spectrum's class from 0."""
    stated = "class" in library.coords
    members = join_classes(
        list(map(str, library["class"].values)) if stated else endmember_names(library), None
    )
    choose = "Choose the column of classes with hp.open_library(path, classes=COLUMN) or --classes."
    if len(members) == 1:
        raise InputError(
            f"library: its only class is '{next(iter(members))}', which would cover every pixel. Add "
            f"spectra of the scene's other classes. {choose}"
        )
    if len(members) > MOST_CLASSES:
        found = f"{len(members)} classes" if stated else f"{len(members)} spectra and no classes"
        raise InputError(f"library: it has {found}, and at most {MOST_CLASSES} classes are mapped. {choose}")
    labels = np.empty(library.sizes["endmember"], int)
    for label, positions in enumerate(members.values()):
        labels[positions] = label
    return list(members), labels
