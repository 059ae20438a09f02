"""A scan's time and pointing, from its file and keys; and where the two disagree."""

import healpy as hp
import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import FK5, AltAz, EarthLocation, SkyCoord
from astropy.modeling.models import BlackBody
from astropy.table import Table
from astropy.time import Time
from astropy.utils import iers
from numpy.testing import assert_allclose
from scipy import sparse

from input_examples import SCAN, write_analysis
from skyrecal.analysis.load import load_analysis
from skyrecal.data.drift_response import DriftResponse
from skyrecal.errors import InputError
from skyrecal.simulate.builtin_sky import builtin_sky

SITE = EarthLocation.from_geodetic(-107.6, 40)
STAMPS = pd.to_datetime(["2023-03-01 18:30:10", "2023-03-02 01:00:00", "2023-09-10 07:45:30", "2023-09-10 23:59:59"])
TIMES = Time(STAMPS, location=SITE)
AT_SITE = {"longitude_deg": "107.6 W"}
SECOND_H = 1 / 3600


@pytest.fixture(autouse=True)
def no_download():
    with iers.conf.set_temp("auto_download", False):
        yield


def load(folder, content, scan=None, **reference):
    """`content` is the file's text, or its columns other than the frequency, the temperature and the error."""
    if isinstance(content, dict):
        content = pd.DataFrame(content).assign(freq=150, temperature=300, sigma=0.1).to_csv(index=False)
    if content:
        (folder / "scan.csv").write_text(content)
    analysis = load_analysis(
        write_analysis(folder, reference={"drift_scan": {"file": "scan.csv"} | (scan or {})} | reference)
    )
    warnings = [warning for warning in analysis.warnings if "the Sun is up" not in warning]  # some stamps are by day
    return analysis.problem.references[0].data, " ".join(warnings), " ".join(analysis.notes)


def assert_at_times(data):
    assert_allclose(data.lst_h, TIMES.sidereal_time("mean").hour, atol=SECOND_H, rtol=0)
    assert_allclose(data.epoch, TIMES.jyear, atol=0.006, rtol=0)


def test_a_scanning_horn_sees_what_astropy_s_horizon_frame_does(tmp_path):
    azimuth_deg, elevation_deg, sky_k = [0, 100, 200, 300], [90, 35, 45, 30], builtin_sky(32)
    pixels = SkyCoord(*hp.pix2ang(32, np.arange(len(sky_k)), lonlat=True), unit="deg", frame="galactic")
    expected = []
    for time, azimuth, elevation in zip(TIMES, azimuth_deg, elevation_deg, strict=True):
        local = pixels.transform_to(frame := AltAz(obstime=time, location=SITE))
        distance_deg = local.separation(SkyCoord(azimuth, elevation, unit="deg", frame=frame)).deg
        weights = 0.5 ** (distance_deg / 10) ** 2 * (local.alt.deg > 20)
        expected.append(weights @ sky_k / weights.sum())

    def error(columns, **keys):
        data, warnings, _ = load(tmp_path, columns | {"az": azimuth_deg, "el": elevation_deg}, **keys)
        beam = load_analysis(tmp_path / "analysis.yaml").problem.references[0].beam
        seen = DriftResponse(32, beam, "G", data).project(sparse.csc_array(sky_k[:, None]))[:, 0]
        assert not warnings
        return np.abs(seen / expected - 1).max()

    # Nutation and aberration, which are left out, reach 40", or 3% of the precession since 2000.
    lst = {"lst": TIMES.sidereal_time("apparent").hour}
    assert (as_j2000 := error(lst, horizon_deg=20)) > 0.003
    assert error({"utc": STAMPS}, horizon_deg=20, **AT_SITE) < 0.1 * as_j2000
    assert error(lst, horizon_deg=20, scan={"epoch": 2023.4}) < 0.1 * as_j2000
    assert error({"utc": STAMPS}, **AT_SITE) > as_j2000


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ({"time": TIMES.isot}, {}),
        ({"date": STAMPS.date, "time": STAMPS.time}, {}),
        ({"local_time": STAMPS.tz_localize("UTC").tz_convert("-07:00")}, {}),
        ({"utc": STAMPS.strftime("%d-%b-%Y %H:%M:%S")}, {}),
        ({"utc": STAMPS.strftime("%b %d %Y %I:%M:%S %p")}, {}),
        ({"utc": STAMPS.strftime("%Y/%m/%d %H:%M:%S UT")}, {}),
        ({"utc": STAMPS.strftime("%Y%m%dT%H%M%SZ")}, {}),
        ({"utc": STAMPS.strftime("%Y:%j:%H:%M:%S")}, {}),
        ({"utc": STAMPS.strftime("%Y-%jT%H:%M:%S.%f")}, {}),
        ({"MJD": TIMES.mjd}, {}),
        ({"time": TIMES.jd}, {}),
        ({"mjd_tt": TIMES.tt.mjd}, {}),
        ({"timestamp": TIMES.unix}, {}),
        ({"unix_ms": TIMES.unix * 1000}, {}),
        ({"gps": TIMES.gps}, {}),
        ({"when": TIMES.gps}, {"columns": {"time": "when"}, "time_format": "gps"}),
    ],
)
def test_time_stamps_give_the_lst_and_the_epoch(tmp_path, columns, keys):
    data, warnings, notes = load(tmp_path, columns, keys, **AT_SITE)
    assert_at_times(data)
    assert not warnings and "year 2000" not in notes


def test_a_time_column_brings_its_scale_and_its_site(tmp_path):
    Table({"time": TIMES.tai, "T": [300] * 4}).write(tmp_path / "scan.csv", format="ascii.ecsv")
    assert_at_times(load(tmp_path, None, {"frequency_mhz": 150, "noise_k": 0.1})[0])


@pytest.mark.parametrize("layout", ["utc freq T sigma", "date time freq T sigma", "# utc freq T sigma"])
def test_a_space_within_a_time_stamp_shifts_no_column(tmp_path, layout):
    data, _, _ = load(tmp_path, "\n".join([layout, *(f"{stamp} 150 300 0.1" for stamp in STAMPS), ""]), **AT_SITE)
    assert_at_times(data)
    assert set(data.temperature_k) == {300}


@pytest.mark.parametrize(
    ("header", "key", "epoch"), [("", 2025.5, 2025.5), ("", "J2025.5", 2025.5), ("# Epoch = 1998\n", None, 1998)]
)
def test_the_epoch_is_the_key_s_or_the_file_s(tmp_path, header, key, epoch):
    data, warnings, notes = load(tmp_path, header + SCAN, {"epoch": key})
    assert (data.epoch, warnings) == (epoch, "") and "year 2000" not in notes


def test_dates_beside_lsts_are_only_a_hint_without_a_longitude(tmp_path):
    columns = {"utc": STAMPS, "lst": TIMES.sidereal_time("mean").hour}
    data, _, notes = load(tmp_path, columns)
    assert data.epoch == 2000 and "it is dated 2023.4" in notes
    assert_at_times(load(tmp_path, columns, **AT_SITE)[0])
    assert "east is positive" in load(tmp_path, columns, longitude_deg=107.6)[1]
    assert load(tmp_path, {"utc": STAMPS, "RAJ2000": columns["lst"]}, **AT_SITE)[0].epoch == 2000


@pytest.mark.parametrize("epoch", [2000, 2025])
def test_the_galactic_hour_angle_is_that_of_the_epoch(tmp_path, epoch):
    centre = SkyCoord(0, 0, unit="deg", frame="galactic").transform_to(FK5(equinox=f"J{epoch}"))
    data, _, _ = load(tmp_path, {"GHA [deg]": [0, 180]}, {"epoch": epoch})
    assert_allclose(data.lst_h, (centre.ra + [0, 180] * units.deg).hour % 24, atol=SECOND_H)


def test_directions_in_other_forms_and_below_the_horizon(tmp_path):
    columns = {"lst": [1, 2, 3], "azimuth [rad]": np.radians([10, 20, 30]), "zenith_angle": [0, 40, 85]}
    data, warnings, _ = load(tmp_path, columns, horizon_deg=10)
    assert_allclose([data.azimuth_deg, data.elevation_deg], [[10, 20], [90, 50]])
    assert "1 rows point at or below the horizon" in warnings


def test_a_tilt_that_the_rows_repeat_is_applied_once(tmp_path):
    beam = {"fwhm_deg": 20, "tilt_deg": 30, "tilt_azimuth_deg": "east"}
    assert load(tmp_path, {"lst": [1, 2], "az": 90, "el": 60}, beam=beam)[0].elevation_deg is None
    with pytest.raises(InputError, match="disagree with `tilt_deg`"):
        load(tmp_path, {"lst": [1, 2], "az": 90, "el": 50}, beam=beam)


@pytest.mark.parametrize(
    "header",
    ["lst,T [K_thermodynamic],sigma", "# Temperatures are thermodynamic\nlst,T,sigma", "lst,T_thermo (K),sigma"],
)
def test_absolute_thermodynamic_temperatures_follow_planck_s_law(tmp_path, header):
    radiance = BlackBody(2.8 * units.K)(3150 * units.MHz)
    data, _, _ = load(tmp_path, f"{header}\n1,2.8,0.01\n2,2.8,0.01\n", {"frequency_mhz": 3150})
    assert_allclose(data.temperature_k, radiance.to_value("K", units.brightness_temperature(3150 * units.MHz)))


BARE = "lst,T,sigma\n1,300,0.1\n2,310,0.1\n"


@pytest.mark.parametrize(
    ("content", "keys", "warning"),
    [
        ("# Frequency = 0.16 GHz\n" + BARE, {"frequency_mhz": 150}, "frequency as 160 MHz, but 150"),
        ("# Our 160 MHz scan\n" + BARE, {"frequency_mhz": 150}, "frequency as 160 MHz, but 150"),
        ("# Latitude: 26.7 S\n" + SCAN, {}, "latitude as -26.7"),
        ("# Epoch = 2010\n" + SCAN, {"epoch": 2025}, "dated 2010.0, but `epoch: 2025`"),
        ("# EQUINOX = 2000\n# DATE-OBS = 2024-05-01\n" + SCAN, {}, "dated 2024.5; settle it with `epoch`"),
        ("# CMB subtracted\n" + SCAN, {}, "`includes_cmb: true`"),
        ("# INCL_CMB = F\n" + SCAN, {}, "CMB was subtracted, but `includes_cmb: true`"),
        ("# Zero level uncertainty = 66 mK\n" + SCAN, {}, "0.066 K; set `zero_level_sigma_k`"),
        ({"lst": [1, 2], "pol": ["x", "y"]}, {}, "split the file"),
        ("lst,freq,T,sigma\n" + "".join(f"0,150,{300 + 9 * n},0.1\n" for n in range(9)), {}, "share the LST 0 h"),
        (SCAN.replace(",", " ") + "4 150 33", {}, "line 5 is incomplete"),
    ],
)
def test_doubts_and_disagreements_warn(tmp_path, content, keys, warning):
    assert warning in load(tmp_path, content, keys)[1]


@pytest.mark.parametrize(
    ("content", "keys", "reference", "message"),
    [
        ({"utc": STAMPS}, {}, {}, "needs the site's `longitude_deg`"),
        ({"mjd": TIMES.mjd}, {"columns": {"lst": "mjd"}, "lst_unit": "h"}, {}, "is not an LST.*`longitude_deg`"),
        ({"lst": TIMES.jd}, {"lst_unit": "h"}, {}, "is not an LST"),
        ({"local_time": STAMPS}, {}, AT_SITE, "in local time"),
        ({"date": STAMPS.date}, {}, AT_SITE, "no time of day"),
        ({"time": STAMPS.time}, {}, AT_SITE, "no date"),
        ({"time": STAMPS.strftime("%d/%m/%Y %H:%M")}, {}, AT_SITE, "line 2.*with the year first"),
        ({"utc": TIMES.mjd - 15018}, {}, AT_SITE, "`time_format`"),  # as spreadsheets count days
        ({"time": STAMPS.strftime("%Y-%m-%d %H:%M UTC+8")}, {}, AT_SITE, "line 2.*in UTC"),
        ({"time": STAMPS.strftime("%Y-%m-%d %H:%M EST")}, {}, AT_SITE, "line 2.*in UTC"),
        ({"time": ["2023-03-01 10:00", "2023/14/03 10:00"]}, {}, AT_SITE, "line 3.*not a time"),
        ({"time": ["2023:365:10:00:00", "2023:400:10:00:00"]}, {}, AT_SITE, "line 3.*not a time"),
        ({"time": [0, 60, 120]}, {}, AT_SITE, "`time_format`"),
        ({"utc": STAMPS, "mjd": TIMES.mjd + 0.25}, {}, AT_SITE, "differ; choose"),
        ({"lst": [1, 2], "az": [0.5, 3], "el": [0.7, 1.2]}, {}, {}, "may be in radians"),
        ({"lst": [1, 2], "az": 20, "el": [45, 120]}, {}, {}, "line 3.*not an elevation"),
        (BARE.replace("sigma", "zero_level_error"), {"frequency_mhz": 150}, {}, "all rows share.*`noise_k`"),
        (BARE.replace("sigma", "relative_error"), {"frequency_mhz": 150}, {}, "no sigma column"),
        ("# Against GHA, in hours\n1 150 300 0.1\n", {}, {}, "speak of an hour angle"),
        ("# GMST T\n1 300\n", {"frequency_mhz": 150, "noise_k": 1}, {}, "'GMST' is not an LST"),
        ({"lst": [1, 2], "az": 10, "el": np.nan}, {}, {}, "'el' is blank.*`ignore`"),
        (SCAN, {"epoch": 25}, {}, "drift_scan.epoch"),
        (SCAN, {}, {"horizon_deg": 90}, "horizon_deg"),
    ],
)
def test_refusals(tmp_path, content, keys, reference, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content, keys, **reference)


def test_channels_are_averaged_along_their_spectrum(tmp_path):
    frequency_mhz = np.arange(50.125, 70, 0.25)
    rows = {"lst": 3, "freq": frequency_mhz, "temperature": 1500 * (frequency_mhz / 75) ** -2.6, "sigma": 0.4}
    data, _, _ = load(tmp_path, pd.DataFrame(rows).to_csv(index=False), {"average": {"frequency_mhz": 4}, "lst_h": 3})
    assert_allclose(data.frequency_mhz, [51, 54, 58, 62, 66, 69])
    assert_allclose(data.temperature_k, 1500 * (data.frequency_mhz / 75) ** -2.6, atol=0.01)
    assert_allclose(data.noise_k[1:-1], 0.1, rtol=0.02)
