"""A sky model as the prior of a fit. Its modes are the unknowns, and the sky is linear in them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats
from skyrecal.data.problem import Problem
from skyrecal.data.sky_terms import SkyTerms
from skyrecal.forward.fields import SkyField, Unknowns
from skyrecal.forward.places import Places
from skyrecal.sky.pixels import labelled
from skyrecal.solve.priors import Prior

SKY_MODES = "the sky's modes"
_TOLERANCE = 1e-7  # of a spectrum, as a fraction of the strongest


def _through_channels(x: Floats, table: Floats) -> Iterator[tuple[partial[Floats], Floats]]:
    """A table (channel, entry) as a sum of a few spectra, each times its entries. They hold only at the channels."""
    spectra, strengths, entries = np.linalg.svd(table, full_matrices=False)
    kept = strengths > _TOLERANCE * strengths[0]
    if kept.sum() == len(x):  # each channel then has a term to itself, and can skip the others'
        spectra, entries = np.eye(len(x)), table
    else:
        spectra, entries = spectra[:, kept] * strengths[kept], entries[kept]
    for spectrum, own in zip(spectra.T, entries, strict=True):
        yield partial(np.interp, xp=x, fp=spectrum), own


def stored_sky(problem: Problem, terms: SkyTerms, places: Places) -> Iterator[SkyField]:
    channels_mhz = np.unique(np.concatenate([reference.channels_mhz for reference in problem.references]))
    x = np.log(channels_mhz / problem.target.frequency_mhz)
    spectra = terms.spectra_at(channels_mhz)
    patches = places.patches
    to_places = labelled(patches.of_place)
    stored_patch = terms.pixel_patch[places.one_pixel]

    centre = Unknowns("the sky's centre", "sky", ["known"], Prior(0.0, mean=1.0))
    assert terms.exponent_map is not None
    exponent_map = terms.exponent_map[stored_patch].astype(float)
    factors = [
        patches.mean_by_brightness @ (own[0] * np.exp(exponent_map @ own[terms.exponent_spectrum])) for own in spectra
    ]
    for spectrum, values in _through_channels(x, np.log(factors)):
        yield SkyField(centre, "ln_mean", to_places, values[:, None], spectrum)

    modes = Unknowns(SKY_MODES, "sky", range(len(terms.root)), Prior())
    from_rows = sparse.csr_array(patches.mean_by_brightness @ labelled(terms.patch_row[stored_patch]))
    loadings = from_rows @ terms.loadings
    root = np.ascontiguousarray(terms.root.T)
    for spectrum, of_terms in _through_channels(
        x, spectra / spectra[:, :1] * np.isin(range(spectra.shape[1]), terms.amplitude_spectrum)
    ):
        yield SkyField(modes, "excess", to_places, loadings @ (terms.to_columns(of_terms) @ root), spectrum)
        # What earlier nights have added. The first column and the first spectrum are the centre itself.
        added = loadings @ terms.mean_columns(of_terms) - of_terms[0]
        yield SkyField(centre, "excess", to_places, added[:, None], spectrum)

    # The survey's calibration follows the modes, and the data see it only through them.
    slopes = np.split(terms.calibration_slopes @ root, 2)
    for key, slot, own in zip(("gain.", "offset."), ("ln_gain", "offset_k"), slopes, strict=True):
        yield SkyField(replace(modes, key=key), slot, to_places, from_rows @ own, np.zeros_like)


def updated(terms: SkyTerms, mean: Floats, root: Floats) -> SkyTerms:
    """From the posterior of the modes' amplitudes, whose covariance is root @ root.T.

    Only the exact modes learn. The sketch would seem to learn of all the fine structure, from its own few patterns.
    """
    assert terms.mode_is_exact is not None
    is_exact = terms.mode_is_exact > 0
    exact = terms.root[is_exact].astype(float)
    departures = mean[is_exact] @ exact
    new_root = terms.root.copy()
    new_root[is_exact] = np.linalg.qr(root[is_exact].T, mode="r") @ exact
    return replace(
        terms,
        root=new_root,
        amplitude_mean=terms.amplitude_mean + departures[terms.amplitude_node],
        calibration_mean=terms.calibration_mean + terms.calibration_slopes @ departures,
    )
