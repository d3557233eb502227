import numpy as np
import pytest

from hsipipe import InputError
from hsipipe.core.units import to_nanometres
from hsipipe.spectral.bands import sensor_bands


@pytest.mark.parametrize(
    ("values", "unit"),
    [
        *(
            ([0.55, 2.5], unit)
            for unit in ("Micrometers", "um", "\N{MICRO SIGN}m", "microns", None, "Unknown")
        ),
        *(([550, 2500], unit) for unit in ("Nanometers", " NM ", "", None, "Unknown")),
        ([5.5e-7, 2.5e-6], "Meters"),
        ([1e7 / 550, 4000], "Wavenumber"),
    ],
)
def test_any_unit_gives_nanometres(values, unit):
    np.testing.assert_allclose(to_nanometres(values, unit), [550, 2500], rtol=1e-12)


def test_a_frequency_is_refused():
    with pytest.raises(InputError, match="GHz"):
        to_nanometres([1.4], "GHz")


def test_aviris_steps_back_between_its_spectrometers():
    centres = sensor_bands("aviris", 220, "wavelengths")[0].centres
    assert np.flatnonzero(np.diff(centres) < 0).tolist() == [30, 93, 156]


def test_the_aviris_model_matches_its_calibration(data):
    table = np.loadtxt(data / "headers/92AV3C.spc", skiprows=2)
    bands, _ = sensor_bands("aviris", 220, "wavelengths")
    np.testing.assert_allclose(np.transpose([bands.centres, bands.fwhm]), table[:, :2], rtol=0, atol=0.0105)
