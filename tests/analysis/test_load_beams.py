"""A beam that is held at one frequency."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skyrecal.analysis.beam_settings import BeamSettings
from skyrecal.analysis.load_beams import check_band, load_beam
from skyrecal.analysis.sources import Sources
from skyrecal.errors import InputError
from skyrecal.sky.beams import GaussianBeam


@pytest.mark.parametrize(
    "keys",
    [{"fwhm_deg": 70}, {"fwhm_deg": 35, "fwhm_index": -1, "reference_mhz": 150}, {"fwhm_deg": {25: 210, 150: 35}}],
)
def test_a_gaussian_is_held_at_its_width_there(tmp_path, keys):
    beam = load_beam(BeamSettings(**keys, at_mhz=75), Sources(tmp_path))
    assert isinstance(beam, GaussianBeam)
    assert beam.fwhm == pytest.approx(70)


def test_a_grid_is_held_at_its_pattern_there_even_outside_its_band(tmp_path):
    frequency, azimuth, elevation = (
        axis.ravel() for axis in np.meshgrid([50, 100], range(0, 360, 30), range(0, 91, 5))
    )
    power = np.sin(np.radians(elevation)) ** (frequency / 25)
    rows = np.column_stack([frequency, azimuth, elevation, power])
    np.savetxt(tmp_path / "beam.txt", rows, header="frequency_mhz azimuth_deg elevation_deg power")
    spec = BeamSettings(type="grid", file="beam.txt", unit="linear", azimuth_zero=0, azimuth_direction="clockwise")
    sources = Sources(tmp_path)
    held_spec = spec.model_copy(update={"at_mhz": 50})
    held = load_beam(held_spec, sources)
    check_band(held, held_spec, [30, 200], sources)
    assert not held.chromatic
    assert_allclose(held.power(np.radians([0, 60]), np.zeros(2), 200), [1, 0.25])
    with pytest.raises(InputError, match="at_mhz: the beam is tabulated from 50 to 100 MHz"):
        load_beam(spec.model_copy(update={"at_mhz": 120}), sources)
