"""Mocks on disk: plain HEALPix files for the fit, and the truth in a file of its own."""

from pathlib import Path

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats, Ints
from skyrecal.io.atomic import atomic_path
from skyrecal.io.maps import origin_cards, write_map
from skyrecal.simulate.mock import Mock, Truth, ZoneMaps, paper_prior
from skyrecal.simulate.scenario import TARGET_FREQUENCY_MHZ
from skyrecal.simulate.skies import without_cmb
from skyrecal.simulate.streams import mock_rng, split
from skyrecal.studies.pipeline import layout

SAMPLE_PIXELS = 512
STRIP_PIXELS = 1024
STRIP_LATITUDE_DEG = 20.0


def write_temperature(path: str, temperature_k: Floats, *, includes_cmb: bool = True) -> None:
    header = origin_cards("workflow", TARGET_FREQUENCY_MHZ, includes_cmb)
    write_map(Path(path), {"TEMPERATURE": temperature_k}, frame="G", units={"TEMPERATURE": "K"}, header=header)


def read_column(path: str | Path, column: int | str = 0) -> Floats:
    """A map that the workflow wrote itself, so without the checks that a user's file gets."""
    values = hp.read_map(path, field=(column,), dtype=np.float64)
    return np.where(hp.mask_bad(values), np.nan, values)


def read_true_sky() -> Floats:
    """Without the CMB."""
    return without_cmb(read_column(layout.SKY))


def write_zones(zones: ZoneMaps) -> None:
    for path, labels in ((layout.GAIN_ZONES, zones.gain), (layout.SPECTRAL_ZONES, zones.spectral)):
        write_map(Path(path), {"ZONE": labels}, frame="G", units={}, header=origin_cards("workflow"))


def read_zones() -> ZoneMaps:
    return ZoneMaps(*(read_column(path).astype(np.int32) for path in (layout.GAIN_ZONES, layout.SPECTRAL_ZONES)))


def write_mock(name: str, mock: Mock) -> None:
    write_temperature(layout.TARGET.format(scenario=name), mock.target_k, includes_cmb=False)
    header = origin_cards("workflow", includes_cmb=False)
    header |= {f"FREQ{n}": (mhz, f"[MHz] of column {n}") for n, mhz in enumerate(mock.scenario.frequencies_mhz, 1)}
    for pattern, maps_k in ((layout.REFERENCES, mock.references_k), (layout.REFERENCE_NOISE, mock.reference_noise_k)):
        columns = {layout.channel_column(channel): map_k for channel, map_k in enumerate(maps_k)}
        write_map(pattern.format(scenario=name), columns, frame="G", units=dict.fromkeys(columns, "K"), header=header)
    with atomic_path(Path(layout.TRUTH.format(scenario=name))) as temporary:
        np.savez(temporary, gains=mock.truth.gains, indices=mock.truth.indices)


def write_paper_prior(width_fraction: float, seed: int) -> None:
    sky_k = read_true_sky()
    prior = paper_prior(sky_k, split(mock_rng(seed)).prior_mean.standard_normal(sky_k.size), width_fraction)
    write_temperature(layout.PRIOR_WIDTH, prior.width_k, includes_cmb=False)
    write_temperature(layout.PRIOR_MEAN, prior.mean_k, includes_cmb=False)


def read_truth(name: str, sky_k: Floats, zones: ZoneMaps) -> Truth:
    """Scenarios share the sky and the zones, so the truth file holds only the gains and indices."""
    with np.load(layout.TRUTH.format(scenario=name), allow_pickle=False) as stored:
        return Truth(sky_k, zones, stored["gains"], stored["indices"])


def choose_pixels(spectral_zones: Ints, rng: np.random.Generator) -> dict[str, list[int]]:
    """A random sample for the diagnostics, the correlation matrix's strip, and each zone's SED pixel."""
    count = spectral_zones.size
    nside = hp.npix2nside(count)
    start = int(hp.ang2pix(nside, 1e-6, STRIP_LATITUDE_DEG, lonlat=True))
    return {
        "sample": sorted(rng.choice(count, min(SAMPLE_PIXELS, count), replace=False).tolist()),
        "strip": list(range(start, start + min(STRIP_PIXELS, count // 3))),
        "sed": [int(rng.choice(np.flatnonzero(spectral_zones == zone))) for zone in np.unique(spectral_zones)],
    }
