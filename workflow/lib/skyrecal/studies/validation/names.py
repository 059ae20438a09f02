"""What config.yaml can ask for. Apart from the code, so that checking a configuration stays quick."""

from typing import Literal

CalibrationCase = Literal[
    "std_paper",
    "std_scale_free",
    "std_convolved_first",
    "varbeta",
    "chnoise",
    "chnoise_noise_fit",
    "drift_scans_offsets",
    "pixel_spectra_zones",
    "pixel_spectra_smooth",
]
BenchmarkVariant = Literal[
    "fixed",
    "zoned",
    "smooth",
    "paper_prior",
    "gibbs",
    "gibbs_plain",
    "drift_scans",
    "zones_x10",
    "channels_x10",
    "samples_x10",
]
