"""Posterior predictive checks. If the model is right, each data set's chi-square at a draw follows its own law."""

import healpy as hp
import numpy as np
from scipy import special

from skyrecal.arrays import Floats, batches
from skyrecal.data.observations import MapRows, Observations
from skyrecal.gaussian.marginal import data_weights
from skyrecal.model.local_model import LocalModel
from skyrecal.results.draws import JointDraws
from skyrecal.results.result import ChannelFit, DataSetFit


def data_set_fits(local: LocalModel, joint: JointDraws) -> tuple[DataSetFit, ...]:
    """The target's, then each reference's."""
    observations, terms, count = local.model.observations, local.terms, len(joint.node)
    chi_square, (residual_k, noise_k) = [], np.zeros((2, terms.n_entries))
    for part in batches(count, terms.n_entries):
        spectra = joint.state.spectra[part if local.mean.free_spectra else slice(None)]
        left_k = local.residuals_k(joint.state.features[part], spectra) - terms.apply(
            joint.amplitudes[part] - terms.prior_mean
        )
        distinct, position = np.unique(joint.log_scales[part], axis=0, return_inverse=True)
        weights = np.array([data_weights(terms, log_scales) for log_scales in distinct])[position]
        chi_square += [np.bincount(observations.reference, row) for row in (left_k * weights) ** 2]
        residual_k += left_k.sum(axis=0) / count
        noise_k += (1 / np.where(weights > 0, weights, 1.0)).sum(axis=0) / count
    columns = np.array([observations.data_k, observations.data_k - residual_k, noise_k])
    sizes = np.bincount(observations.reference, observations.valid).astype(int)
    references = (
        _data_set_fit(reference.name, own, int(sizes[number]), _channel_fits(observations, columns, number))
        for number, (reference, own) in enumerate(
            zip(local.model.problem.references, np.transpose(chi_square), strict=True)
        )
    )
    return _data_set_fit("target", joint.cell_chi_square, len(local.mean.cell_variance), ()), *references


def _data_set_fit(name: str, chi_square: Floats, n_data: int, channels: tuple[ChannelFit, ...]) -> DataSetFit:
    return DataSetFit(
        name, float(chi_square.mean()), n_data, float(special.chdtrc(n_data, chi_square).mean()), channels
    )


def _channel_fits(observations: Observations, columns: Floats, reference: int) -> tuple[ChannelFit, ...]:
    """`columns` are the data, the model and the noise."""
    fits = []
    for block, entries in zip(observations.blocks, observations.entries, strict=True):
        if block.reference != reference:
            continue
        for channel in np.unique(block.channel):
            own = np.flatnonzero((observations.channel[entries] == channel) & observations.valid[entries])
            rows, values = own // block.data_k.shape[1], columns[:, entries][:, own]
            frequency_mhz = float(observations.frequency_mhz[channel])
            if isinstance(block.place, MapRows):
                maps = np.full((3, hp.nside2npix(block.place.nside)), np.nan)
                maps[:, block.place.pixels[rows]] = values
                fits.append(ChannelFit(frequency_mhz, maps[0], maps[1], maps[2], None, block.place.frame))
            else:
                fits.append(ChannelFit(frequency_mhz, values[0], values[1], values[2], block.place[rows], "C"))
    return tuple(sorted(fits, key=lambda fit: fit.frequency_mhz))
