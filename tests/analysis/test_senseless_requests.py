"""Hours that are degrees, and beams that point into the ground: in a fit, a plan and an instrument alike."""

import pytest
from numpy.testing import assert_allclose

from input_examples import write_analysis
from skyrecal.analysis.instrument_settings import load_instrument
from skyrecal.analysis.load import load_analysis
from skyrecal.analysis.load_plan import load_plan
from skyrecal.errors import InputError

PLAN = {"frequencies_mhz": [150], "lst_step_h": 2, "noise_k": 1}
SITE = {"includes_cmb": True, "latitude_deg": 40, "beam": {"fwhm_deg": 40}}


def of_fit(folder, times, **keys):
    (folder / "scan.csv").write_text("freq,temperature,sigma\n150,300,1\n")
    reference = SITE | keys | {"drift_scan": {"file": "scan.csv", "lst_h": 1} | times}
    return load_analysis(write_analysis(folder, reference=reference)).warnings


def of_plan(folder, times, **keys):
    reference = SITE | keys | {"drift_scan": None, "plan": PLAN | times}
    return load_plan(write_analysis(folder, reference=reference)).analysis.warnings


def of_instrument(folder, times, **keys):
    return load_instrument(SITE | keys | {"plan": PLAN | times})[1]


EVERYWHERE = pytest.mark.parametrize("load", [of_fit, of_plan, of_instrument])


@EVERYWHERE
@pytest.mark.parametrize("range_h", [[60, 120], [0, 360], [0, 30], [15, 45], [350, 10], [-45, 0]])
def test_a_range_of_degrees_is_refused(tmp_path, load, range_h):
    with pytest.raises(InputError, match="lst_range_h: should be in hours"):
        load(tmp_path, {"lst_range_h": range_h})


def test_one_lst_in_degrees_is_refused(tmp_path):
    with pytest.raises(InputError, match="lst_h: should be in hours.* write 266d"):
        of_fit(tmp_path, {"lst_h": 266})


def test_a_column_of_hours_that_holds_degrees_is_refused(tmp_path):
    (tmp_path / "day.csv").write_text("lst_h,freq,temperature,sigma\n90,150,300,1\n270,150,400,1\n")
    with pytest.raises(InputError, match="may be degrees or several days; if it is the LST, set `lst_unit`"):
        of_fit(tmp_path, {"file": "day.csv", "lst_h": None})


@pytest.mark.parametrize("range_h", [[22, 2], [22, 26], [-2, 2], ["330d", "30d"]])
def test_a_range_may_pass_through_midnight(range_h):
    instrument, _ = load_instrument(SITE | {"plan": PLAN | {"lst_range_h": range_h}})
    assert_allclose(instrument.lst_h, [22, 0])


@EVERYWHERE
def test_a_beam_must_clear_the_horizon_where_it_points(tmp_path, load):
    def towards(azimuth):
        beam = {"fwhm_deg": 20, "tilt_deg": 70, "tilt_azimuth_deg": azimuth}
        return " ".join(load(tmp_path, {}, beam=beam, horizon_deg={0: 0, 90: 35, 180: 18, 270: 0}))

    with pytest.raises(InputError, match="beam: points 15 degrees below the horizon"):
        towards("east")
    assert "only 2 degrees above the horizon" in towards("south")
    assert "horizon" not in towards("west")
