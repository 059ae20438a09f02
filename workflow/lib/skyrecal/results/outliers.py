"""The rows that lost their weight, and those that would if `outliers` were on."""

from collections.abc import Iterator

import numpy as np

from skyrecal.arrays import Bools, Floats
from skyrecal.data.observations import MapRows
from skyrecal.data.problem import DriftScan
from skyrecal.model.linear import LinearPosterior
from skyrecal.model.model import Model
from skyrecal.results.result import Outlier
from skyrecal.sampling.mode import Mode
from skyrecal.sampling.outliers import MOST_PASSES, far_entries

MOST_SHARE = 0.1  # of a reference's data: more than this are no outliers, but a misfit


def listed(model: Model, entries: Bools, sigmas: Floats) -> Iterator[Outlier]:
    observations = model.observations
    for block, part in zip(observations.blocks, observations.entries, strict=True):
        reference = model.problem.references[block.reference]
        for entry in part.start + np.flatnonzero(entries[part]):
            frequency_mhz = float(observations.frequency_mhz[observations.channel[entry]])
            position = (entry - part.start) // block.data_k.shape[1]
            if isinstance(block.place, MapRows):
                yield Outlier(reference.name, int(block.place.pixels[position]), float(sigmas[entry]), frequency_mhz)
                continue
            scan = reference.data
            assert isinstance(scan, DriftScan)
            lst_h = float(block.place[position])
            same = (scan.temperature_k == observations.data_k[entry]) & (scan.frequency_mhz == frequency_mhz)
            sample = int(np.argmax(same & (scan.lst_h == lst_h)))
            row = None if scan.leftover else sample if scan.file_row is None else int(scan.file_row[sample])
            yield Outlier(reference.name, row, float(sigmas[entry]), frequency_mhz, lst_h)


def among_channels(model: Model, *, weightless: bool) -> Iterator[Outlier]:
    """Those that were found when a scan's channels were condensed."""
    for reference in model.problem.references:
        if isinstance(scan := reference.data, DriftScan) and scan.leftover and reference.outliers == weightless:
            for row, sigmas in zip(scan.leftover.outlier_row, scan.leftover.outlier_sigmas, strict=True):
                yield Outlier(reference.name, int(row), float(sigmas))


def weightless(mode: Mode) -> tuple[Outlier, ...]:
    model = mode.local.model
    if not model.has_heavy_tails.any():
        return ()
    factor = mode.local.best.noise_factor
    sigmas = mode.linear.residual_k * mode.marginal.weight * np.sqrt(factor)
    return *listed(model, model.has_heavy_tails & (factor > 1), sigmas), *among_channels(model, weightless=True)


def spikes(fit: LinearPosterior) -> tuple[Bools, Floats]:
    """Among the data that all have their weight: those far from a fit to the rest, and every residual in sigmas."""
    model = fit.model.local.model
    observations = model.observations
    judged = (fit.marginal.weight > 0) & ~model.has_heavy_tails & ~observations.in_survey
    far = np.zeros_like(judged)
    rest = fit
    for _ in range(MOST_PASSES):
        sigmas = rest.residual_k * fit.marginal.weight
        following = far_entries(observations, sigmas, judged, far)
        if np.array_equal(following, far):
            break
        far = following
        rest = fit.using(~far & fit.terms.used, fit.log_scales)
    shares = np.bincount(observations.reference, far) / np.bincount(observations.reference, observations.valid)
    return far & (shares <= MOST_SHARE)[observations.reference], sigmas
