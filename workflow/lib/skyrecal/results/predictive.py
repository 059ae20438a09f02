"""Posterior predictive checks. If the model is right, each data set's chi-square at a draw follows its own law."""

from dataclasses import dataclass

import healpy as hp
import numpy as np
from scipy import special

from skyrecal.arrays import Floats, Ints
from skyrecal.data.observations import MapRows, Observations
from skyrecal.sampling.interface import ChannelFit, DataSetFit
from skyrecal.sampling.posterior import Posterior

_DRAWS = 256


@dataclass(frozen=True)
class LatentDraws:
    """For a subset of the chains' draws."""

    amplitudes: Floats  # (draw, amplitude), less their prior mean
    chi_square: Floats  # (draw, reference)
    target_chi_square: Floats  # of the cells' summed noise
    mean_residual_k: Floats
    mean_noise_k: Floats


def draw_latents(posterior: Posterior, node_numbers: Ints, values: Floats, rng: np.random.Generator) -> LatentDraws:
    chosen = np.linspace(0, len(values) - 1, _DRAWS).round().astype(int)
    forward = posterior.nodes[0].density.forward
    observations, theta = forward.observations, forward.chart.theta(values[chosen])
    amplitudes, chi_square, of_target = [], [], []
    residual_k, noise_k = np.zeros((2, len(observations.data_k)))
    for node, members in posterior.by_node(node_numbers[chosen], len(residual_k)):
        marginal, state = node.density.marginal, forward.state(theta[members])
        best = marginal.project(node.density.data_residuals_k(state))
        residuals, whitened = np.split(best, [len(residual_k)], axis=1)
        fluctuation = marginal.factor.fluctuation(rng, len(members))
        amplitudes.append((whitened + fluctuation) * marginal.sigma)
        squared = (residuals - marginal.factor.design.apply(fluctuation)) ** 2
        chi_square += [np.bincount(observations.reference, row) for row in squared]
        of_target.append(node.density.cell_chi_square(state, whitened + fluctuation, rng))
        residual_k += marginal.in_kelvin(residuals).sum(axis=0)
        noise_k += marginal.in_kelvin(np.full(len(noise_k), float(len(members))))
    return LatentDraws(
        np.vstack(amplitudes), np.array(chi_square), np.concatenate(of_target), residual_k / _DRAWS, noise_k / _DRAWS
    )


def data_set_fit(name: str, chi_square: Floats, n_data: int, channels: tuple[ChannelFit, ...] = ()) -> DataSetFit:
    return DataSetFit(
        name, float(chi_square.mean()), n_data, float(special.chdtrc(n_data, chi_square).mean()), channels
    )


def channel_fits(observations: Observations, latents: LatentDraws, reference: int) -> tuple[ChannelFit, ...]:
    columns = np.array([observations.data_k, observations.data_k - latents.mean_residual_k, latents.mean_noise_k])
    fits = []
    for block, entries in zip(observations.blocks, observations.entries, strict=True):
        if observations.reference[entries.start] != reference:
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
