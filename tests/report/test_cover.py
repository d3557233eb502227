import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from PIL import Image

import hsipipe as hp
from hsipipe.core.palette import class_colours, to_rgb
from hsipipe.plotting.panels import UNEXPLAINED_COLOUR
from hsipipe.plotting.references import match_references
from hsipipe.report import cover as sums
from hsipipe.report.quicklook import LARGE, draw_quicklook
from hsipipe.report.summary import summarise
from tests.scenes import make_abundance

NAMES = ["roof", "tree", "water"]


@pytest.fixture
def truth():
    layers = xr.DataArray(make_abundance(3), {"endmember": NAMES}, ("endmember", "y", "x"))
    return xr.Dataset({"abundance": layers}, attrs={"step": "rasterize"})


@pytest.fixture
def cover(truth):
    flagged = xr.DataArray(np.indices((40, 50))[0] < 4, dims=("y", "x"))
    abundance = (0.7 * truth.abundance + 0.1).where(~flagged)
    variables = {
        "abundance": abundance,
        "uncertainty": abundance / 4,
        "unexplained": flagged.astype(np.uint8),
    }
    return xr.Dataset(variables, {"color": ("endmember", ["#aa00aa", "", ""])}, {"step": "map_cover"})


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("sampled", [False, True])
def test_cover_leaves_out_unexplained_pixels(cover, monkeypatch, sampled):
    if sampled:
        monkeypatch.setattr(sums, "SUMMED_VALUES", 0)
        monkeypatch.setattr(sums, "SAMPLE_SIDE", 22)
    found = sums.sum_cover(cover)
    np.testing.assert_allclose(
        found.fractions, cover.abundance.mean(("y", "x")), atol=0.02 if sampled else 1e-9
    )
    assert found.area == pytest.approx(1800) and "200 of 2,000 pixels" in found.remarks[-1]
    assert ("Estimated" in found.remarks[0]) == sampled


def test_only_the_kinds_of_unexplained_ground_that_were_found_are_drawn():
    slots = xr.DataArray([[0.1, 0.2, 0.3], [np.nan] * 3], dims=("missing", "band"))
    (line,) = slots.hsi.plot().lines
    assert list(line.get_ydata()) == [0.1, 0.2, 0.3]


def test_a_reference_takes_the_colours_of_the_classes_that_it_is_compared_with(cover, truth):
    truth = truth.assign_coords(endmember=["ROOF", "Tree", "Other"])
    steps = [{"reference": "truth", "join": {"water": ["other"]}}]
    matched = match_references({"cover": cover, "truth": truth}, steps)
    assert list(matched["truth"].color) == ["#aa00aa", *class_colours(NAMES)[1:]]


def test_the_scores_say_when_they_are_cross_validated_or_no_better_than_a_constant(cover, truth):
    def words(result):
        table = next(summarise("evaluate", hp.evaluate(result, truth)))
        return " ".join([*table.remarks, *table.warnings])

    assert "cross-validated" not in words(cover) and "no better" not in words(cover)
    assert "cross-validated" in words(cover.assign_attrs(plots=20))
    assert "no better" in words(cover.assign_coords(endmember=NAMES[::-1]))


def test_scores_plot_as_estimated_against_reference_cover(cover, truth):
    axes = hp.evaluate(cover, truth).hsi.plot().axes
    assert [ax.get_title().split()[0] for ax in axes] == NAMES
    reference, estimated = axes[1].collections[0].get_offsets().T
    np.testing.assert_allclose(estimated, 0.7 * reference + 0.1, atol=1e-6)


def test_plots_use_the_librarys_colours_and_give_uncertainty_its_own_scale(cover):
    def scale(figure):
        return figure.axes[0].child_axes[0]

    assert to_hex(scale(cover.hsi.plot()).collections[-1].cmap(0.5)) == "#aa01aa"
    assert scale(cover.uncertainty.hsi.plot()).get_ylim() == pytest.approx((0, 0.2))


def test_unexplained_pixels_plot_as_flags(cover):
    pixels = cover.unexplained.hsi.plot().images[0].get_array()
    np.testing.assert_array_equal((pixels == to_rgb(UNEXPLAINED_COLOUR)).all(axis=-1), cover.unexplained)


def test_the_picture_shows_unexplained_pixels_only_if_there_are_some(cover):
    def flagged(result):
        image = np.array(Image.open(io.BytesIO(draw_quicklook(None, {"map_cover": result}))))
        return (image == to_rgb(UNEXPLAINED_COLOUR)).all(axis=-1).sum()

    assert flagged(cover) == pytest.approx(LARGE**2 / 10, rel=0.05)
    assert flagged(cover.assign(unexplained=0 * cover.unexplained)) == 0
