"""What config.yaml can ask for. Apart from the code, so that checking a configuration stays quick."""

PAPER_CASES = (
    *("std_paper", "std_scale_free", "std_convolved_first", "varbeta", "chnoise", "chnoise_noise_fit"),
    *("drift_scans_offsets", "pixel_spectra_zones", "pixel_spectra_smooth"),
)
MINIMAL_NAMES = ("six_sites", "one_site", "six_sites_x3", "one_site_x3", "408", "600_820")
# The cases of the six-site network: the effects that are simulated, and those of them that the fit is not told of.
_FAULTS = (
    *("beam_width", "pointing", "sidelobes", "drifts", "map_errors"),
    *("gain_field", "offset_field", "free_free", "bright_sources", "background"),
)
_RADIOMETER = ("bins", "ground", "ionosphere", "spikes", "trough")
_REAL_SPECTRUM = ("real_index", "free_free", "bright_sources")
NETWORK_CASES: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "nothing_unusual": ((), ()),
    **{fault: ((fault,), ()) for fault in _FAULTS},
    "pixel_spectra": (("pixel_spectra",), ()),
    "beam_errors": (("beam_width", "pointing"), ()),
    "real_index": (("real_index",), ()),
    "real_spectrum": (_REAL_SPECTRUM, ()),
    "surveys": (_REAL_SPECTRUM, ()),
    "all_effects": (("real_index", *(fault for fault in _FAULTS if fault != "map_errors")), ()),
    **{fault: ((fault,), ()) for fault in _RADIOMETER},
    "radiometer": (("pixel_spectra", *_RADIOMETER), ()),
    **{f"{fault}_unmodelled": ((fault,), (fault,)) for fault in (*_FAULTS, *_RADIOMETER, "sun")},
}

BENCHMARK_VARIANTS = (
    *("fixed", "zoned", "smooth", "paper_prior", "gibbs", "gibbs_plain"),
    *("drift_scans", "zones_x10", "channels_x10", "samples_x10"),
)
WHOLE_FITS = (
    *("fixed", "zoned", "zones_x10", "smooth", "smooth_scans", "all_effects", "all_x10"),
    *("night_achromatic", "night", "night_tabulated", "night_tenth", "added_night", "rebuild"),
)
CALIBRATION_CASES = (*PAPER_CASES, *(f"minimal_{name}" for name in MINIMAL_NAMES), *NETWORK_CASES)
SKY_CASES = ("real_index", "real_spectrum", "night_one_site", "night_six_sites")
