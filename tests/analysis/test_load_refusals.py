import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from input_examples import smooth_sky, write_analysis, write_fits
from skyrecal.analysis.load import load_analysis
from skyrecal.errors import InputError

MAP = {"file": "sky.fits", "frequency_mhz": 300, "noise_k": 1}
ENTRY = {"name": "a", "includes_cmb": True, "beam": {"fwhm_deg": 9}, "maps": [MAP]}
GRID = {"type": "grid", "file": "scan.csv"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"target": {"file": "absent.fits"}}, "target: .*absent.fits: no such file"),
        ({"target": {"file": "scan.csv"}}, "target: .*not a FITS file"),
        ({"target": {"frequency_mhz": 4.08e8}}, "target.frequency_mhz: should be in MHz"),
        ({"target": {"noise_k": 0}}, "target.noise_k: should be greater than 0"),
        ({"target": {"noise_k": "coarse.fits"}}, "noise_k: coarse.fits: has nside 4"),
        ({"target": {"noise_k": "zeros.fits"}}, "no usable pixel"),
        ({"target": {"mask": "zeros.fits"}}, "no usable pixel"),
        ({"target": {"nside": 48}}, "target.nside: should be a power of two"),
        ({"target": {"nside": 4096}}, "target.nside: .*limit of 2048"),
        ({"target": {"nside": 32}}, "finer than sky.fits"),
        ({"target": {"file": "huge.fits"}}, "above the limit of 2048; degrade it with `nside`"),
        ({"target": {"frame": "horizon"}}, "target.frame: should be galactic"),
        ({"target": {"include_cmb": True}}, "did you mean 'includes_cmb'"),
        ({"references": []}, "references: .*at least 1"),
        ({"references": [ENTRY, ENTRY | {"name": "A"}]}, "two have the `name`"),
        ({"references": [{"name": "a", "beam": {"fwhm_deg": 9}}]}, r"references\[0\].includes_cmb: is required"),
        ({"reference": {"name": "../x"}}, r"references\[0\].name"),
        ({"reference": {"name": "=1+1"}}, r"references\[0\].name"),
        ({"reference": {"latitude_deg": None}}, "`latitude_deg`"),
        ({"reference": {"latitude_deg": "91:00"}}, "latitude_deg: should be less"),
        ({"reference": {"maps": [MAP] * 4097}}, "maps: .*at most 4096"),
        ({"reference": {"maps": [MAP], "drift_scan": "scan.csv"}}, "not both"),
        ({"reference": {"maps": [MAP | {"frame": "C"}], "operator": "degrade_first"}}, "target's frame"),
        ({"reference": {"drift_scan": "sky.fits"}}, "has no lst column.*TEMPERATURE"),
        ({"reference": {"scale_per_channel": True}}, "`scale_sigma`"),
        ({"reference": {"beam": {}}}, "needs `fwhm_deg`"),
        ({"reference": {"beam": {"fwhm_deg": 9, "rotation_deg": 3}}}, "`rotation_deg` does not apply"),
        ({"reference": {"beam": {"fwhm_deg": {50: 30, 100: 20}}}}, "beam: .*not extrapolated to 150 MHz"),
        ({"reference": {"beam": GRID}}, "needs `azimuth_zero`"),
        ({"reference": {"beam": GRID | {"azimuth_zero": "north"}}}, "needs `azimuth_direction`"),
        ({"gain": {"subzones": 300}}, "2,100 zones, above the limit of 2000"),
        ({"gain": {"zones": "sky.fits"}}, "gain.zones: .*whole numbers"),
        ({"gain": {"zones": "haslem"}}, "gain.zones: .*haslem: no such file"),
        ({"gain": {"harmonic_lmax": 17}}, "gain.harmonic_lmax"),
        ({"spectrum": {"model": "zones", "zones": 101}}, "spectrum.zones"),
        ({"sky_prior": {"model": "gaussian", "width_k": "zeros.fits"}}, "sky_prior.width_k: is blank, zero"),
        ({"sampler": {"draws": 10**9}}, "`chains` x `draws`"),
        ({"sampler": {"record_pixels": [3072]}}, "sampler.record_pixels"),
    ],
)
def test_bad_settings_are_refused_by_name(tmp_path, changes, message):
    write_fits(tmp_path / "coarse.fits", smooth_sky(4))
    write_fits(tmp_path / "zeros.fits", np.zeros(3072))
    write_fits(tmp_path / "huge.fits", {"PIXEL": [0], "T": [20.0]}, NSIDE=4096)
    with pytest.raises(InputError, match=f"analysis.yaml: .*{message}"):
        load_analysis(write_analysis(tmp_path, **changes))


def blocks_of(value):
    """Every mapping within the settings."""
    children = value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
    return [value] * isinstance(value, dict) + [block for child in children for block in blocks_of(child)]


@settings(max_examples=150)
@given(st.data(), st.sampled_from([None, True, -1, 0, 1e300, 10**30, "", "x", "1:2", [], [1], {}, {"file": 1}]))
def test_any_value_under_any_key_loads_or_is_refused_briefly(tmp_path_factory, data, value):
    folder = tmp_path_factory.mktemp("analysis")
    write_fits(folder / "sky.fits", smooth_sky(2))
    path = write_analysis(folder)
    filled = load_analysis(path).settings
    block, key = data.draw(st.sampled_from([(block, key) for block in blocks_of(filled) for key in block]))
    block[key] = value
    path.write_text(yaml.safe_dump(filled))
    try:
        target = load_analysis(path).problem.target
    except InputError as error:
        assert len(str(error).replace(str(folder), "")) < 300
    else:
        assert np.isfinite(target.noise_k).all() and target.noise_k.min() > 0
