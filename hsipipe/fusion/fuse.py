"""`fuse`: a cube at the resolution of a finer guide."""

from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from hsipipe.core.arguments import Cube, Data, Guide, PsfArgument, Response, Seed, checked
from hsipipe.core.cube import as_cube, band_coords, make_result
from hsipipe.core.kinds import declare
from hsipipe.fusion.applying import apply_fuser
from hsipipe.fusion.methods import FUSE
from hsipipe.fusion.pair import Fuser
from hsipipe.fusion.preparing import Prepared, prepare

Offset = Annotated[float, Field(allow_inf_nan=False)]


@checked
def fuse(
    cube: Cube,
    guide: Guide,
    *,
    method: Annotated[str, FUSE] = "kriging",
    response: Response | None = None,
    psf: PsfArgument | None = None,
    shift: tuple[Offset, Offset] | None = None,
    seed: Seed = 0,
    **options: Any,
) -> Annotated[xr.Dataset, Data(("cube",))]:
    """Sharpen a cube with a finer RGB, multispectral or panchromatic image.

    Parameters
    ----------
    cube
        The coarse scene, (band, y, x).
    guide
        The finer image, (band, y, x). Two images without georeference are taken to cover the same area.
    method
        How to fuse them.
    response
        The guide's spectral response: a sensor's name, a file of curves, or an array (guide_band, band).
        By default it comes from the guide's wavelengths and widths, unless an estimate fits clearly better.
    psf
        The cube's point spread function: ``"box"``, ``"gaussian"``, ``"bicubic"`` or a kernel on the guide's
        grid. By default it is estimated.
    shift
        How far down and right of the cube the guide shows the same area, in the guide's pixels. By default
        it is estimated. With it given, a pair that does not look like the same area is only warned about.
    seed
        Fixes the sample and the method's random choices.
    **options
        Those of the method.

    Returns
    -------
    xarray.Dataset
        `fused` (band, y, x) on the guide's grid, over the overlap of both images, with the method's
        own arrays and the sensor model that was used: `response`, `psf`, `gain`, `offset` and the attributes
        `factor` and `shift`.

    References
    ----------
    Lanaras, Baltsavias and Schindler (2015). Hyperspectral Super-Resolution by Coupled Spectral Unmixing.

    Akhtar, Shafait and Mian (2016). Hierarchical Beta Process with Gaussian Process Prior for Hyperspectral
    Image Super Resolution.

    Qu, Qi and Kwan (2018). Unsupervised Sparse Dirichlet-Net for Hyperspectral Image Super-Resolution.

    Kwon and Tai (2015). RGB-Guided Hyperspectral Image Upsampling.

    Examples
    --------
    >>> import hsipipe as hp
    >>> cube = hp.open_cube("sample:indian_pines", window=(0, 24, 0, 24))
    >>> coarse, guide = hp.degrade(cube, factor=2)
    >>> sharp = hp.fuse(coarse, guide, method="regression")
    >>> coarse.shape, sharp.fused.shape
    ((200, 12, 12), (200, 24, 24))
    """
    cube = as_cube(cube)
    prepared = prepare(cube, as_cube(guide, "guide"), response, psf, shift, seed)
    fuser: Fuser = FUSE[method](prepared.pair, seed, **options)
    arrays = apply_fuser(fuser, prepared.pair, prepared.kept)
    variables = {
        "fused": (("band", "y", "x"), arrays["fused"]),
        **{name: (dims, arrays[name]) for name, (dims, _) in fuser.outputs.items()},
        **fuser.variables,
        **_sensor_model(prepared),
    }
    coords: dict[Any, Any] = {"good": ("band", prepared.pair.bands), **prepared.coords, **fuser.coords}
    shifted = [float(each) for each in prepared.calibration.shift]
    attrs = {"method": method, "factor": prepared.pair.factor, "shift": shifted}
    result = make_result("fuse", prepared.grid, variables, band_coords(cube) | coords, **attrs)
    return declare(
        result, "cube", "fused", role="fused", also={"abundances": "abundance", "spectra": "spectra"}
    )


def _sensor_model(prepared: Prepared) -> dict[str, Any]:
    model, bands = prepared.calibration, prepared.pair.bands
    response = np.zeros((len(model.response), len(bands)))
    response[:, bands] = model.response
    return {
        "response": (("guide_band", "band"), response),
        "psf": (("psf_y", "psf_x"), model.psf.kernel),
        "gain": ("guide_band", model.gain),
        "offset": ("guide_band", model.offset),
    }
