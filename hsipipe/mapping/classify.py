"""The map of each pixel's dominant endmember."""

import numpy as np

from hsipipe.arguments import MapResult, Mix, checked
from hsipipe.cube import as_abundance, endmember_names, label_dtype, make_map
from hsipipe.grid import Grid
from hsipipe.kernels.quotas import TIE
from hsipipe.mapping.shares import to_shares
from hsipipe.tiling import Arrays, Input, Output, Region, map_tiles


@checked
def classify(mix: Mix) -> MapResult:
    """Label each pixel with its most abundant endmember.

    Parameters
    ----------
    mix
        The result of `unmix`, or abundances (endmember, y, x). They need not sum to one.

    Returns
    -------
    xarray.Dataset
        `label` (y, x) runs from 1 in endmember order, and the first endmember wins a tie (shares within
        1e-6). `confidence` is that endmember's share of the pixel. Where there is no data they are 0 and NaN.
    """
    abundance = as_abundance(mix)
    names = endmember_names(abundance)
    outputs = {"label": Output(dtype=label_dtype(len(names))), "confidence": Output()}
    arrays = map_tiles(_dominant, [Input(abundance.data)], outputs, scratch=12 * len(names))
    return make_map("classify", Grid.of(abundance), arrays, names)


def _dominant(region: Region, abundance: np.ndarray) -> Arrays:
    shares = to_shares(abundance)
    largest = shares.max(axis=0)
    valid = largest > 0
    return {
        "label": np.where(valid, (shares >= largest - TIE).argmax(axis=0) + 1, 0),
        "confidence": np.where(valid, largest, np.nan),
    }
