"""Where the workflow keeps its files. Braces are Snakemake's wildcards."""

import os
from typing import NamedTuple

RESULTS = os.environ.get("SKYRECAL_RESULTS", "results")  # settings.smk sets it from the key `results`
LOGS = f"{RESULTS}/logs"

DOWNLOAD = f"{RESULTS}/downloads/{{model}}.fits"
DOWNLOAD_NAME = f"{RESULTS}/downloads/{{model}}.txt"
SKY = f"{RESULTS}/sky/sky.fits"
SKY_NAME = f"{RESULTS}/sky/name.txt"
GAIN_ZONES = f"{RESULTS}/zones/gain_zones.fits"
SPECTRAL_ZONES = f"{RESULTS}/zones/spectral_zones.fits"
PIXELS = f"{RESULTS}/zones/recorded_pixels.json"
STUDY_FILES = (SKY, SKY_NAME, GAIN_ZONES, SPECTRAL_ZONES, PIXELS)  # what every figure and table reads

PRIOR_WIDTH = f"{RESULTS}/mocks/paper_prior_width.fits"
PRIOR_MEAN = f"{RESULTS}/mocks/paper_prior_mean.fits"
TARGET = f"{RESULTS}/mocks/{{scenario}}/target.fits"
REFERENCES = f"{RESULTS}/mocks/{{scenario}}/references.fits"
REFERENCE_NOISE = f"{RESULTS}/mocks/{{scenario}}/reference_noise.fits"
ANALYSIS = f"{RESULTS}/mocks/{{scenario}}/{{prior}}-{{method}}.yaml"
TRUTH = f"{RESULTS}/truth/{{scenario}}.npz"

FIT = f"{RESULTS}/fits/{{scenario}}/{{prior}}-{{method}}"
USER_FIT = f"{RESULTS}/analyses/{{name}}"
EVERY_FITS_FILES = ("posterior.nc", "sky_model.nc", "summary.json")
FIT_FILES = (*EVERY_FITS_FILES, "recalibrated.fits", "zones.csv", "offsets.csv")  # of one that has a target
CHAIN_DONE = "chain_{chain}.done"

FIGURE = f"{RESULTS}/figures/{{figures}}/{{figure}}"
CHAINS_FIGURE = f"{RESULTS}/diagnostics/{{scenario}}-{{prior}}"
TABLE = f"{RESULTS}/tables/{{table}}"

PAPER_SAMPLER = "paper_sampler"  # the target; it names its folder of figures, and begins its tables' names
PAPER_DRAWS = 1000
PAPER_WARMUP = 100
PAPER_CHAIN = f"gibbs_{PAPER_DRAWS}"  # the method of that target's fits: one chain of the paper's plain sweeps


class RunKey(NamedTuple):
    """One fit of one mock."""

    scenario: str
    prior: str
    method: str

    @property
    def is_gibbs(self) -> bool:
        return self.method != "collapsed"

    def path(self, pattern: str) -> str:
        return pattern.format(**self._asdict())


def channel_column(channel: int) -> str:
    """The column of REFERENCES and of REFERENCE_NOISE that holds a channel, counted from zero."""
    return f"CHANNEL_{channel:03d}"
