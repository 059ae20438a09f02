"""What a model that is linear in its Gaussian terms leaves out of the log density, as a slope in theta.

Each part is a Jacobian. It moves the mean gain by its own variance times the number of modes that the data measure,
so it matters where the mean gain is weakly held.
"""

import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats
from skyrecal.data.cells import offset_zone
from skyrecal.model.local_model import LocalModel
from skyrecal.sampling.scale_fit import LinearFit


def _of_gains(local: LocalModel, fit: LinearFit) -> Floats:
    """A term that dims the signal by some factor widens every measured gain by it. Added to the signal, it does not."""
    terms, measured = local.terms, fit.marginal.weight > 0
    held_by_prior = np.einsum("ij,ij->i", fit.root, fit.model.prior_precision @ fit.root)
    count = np.sum(1 - held_by_prior[local.mean.part["gain"]])
    mean_fraction = measured / np.where(measured, local.about.first_signal_k, 1.0) / measured.sum()
    dimming = terms.adjoint(mean_fraction[None])[0] * terms.scales_signal * fit.marginal.sigma
    return count * np.linalg.solve(fit.root.T, fit.axes[:, terms.n_entries :] @ dimming)


def _of_offsets(local: LocalModel, fit: LinearFit, response: Floats) -> Floats:
    """A gain field is a fraction of the map less its offset, so a lower offset makes the same errors look smaller.

    The fit feels that through the best-fit field in the offsets' columns. This takes that pull out again.
    """
    problem, about, pixels = local.model.problem, local.about, local.mean.cells.pixels
    gain = local.best.values[local.mean.part["gain"]][problem.gain.zones.index[pixels]]
    shape = len(response), local.mean.part["offset"].stop - local.mean.part["offset"].start
    maps = sparse.csc_array(((response[pixels] - 1) / gain, (pixels, offset_zone(problem, pixels))), shape=shape)
    spectrum = about.spectra.mean(axis=0, keepdims=True) * about.channel_scale
    pull = local.model.observations.unmix((fit.residual[: local.terms.n_entries] * fit.marginal.weight)[None], spectrum)
    return pull[0, :, 0] @ about.view.coarse.project(sparse.csc_array(local.model.inputs.coarsening @ maps))


def floor_pull(local: LocalModel, fit: LinearFit) -> Floats:
    """The slope of the log evidence in the log width of the joint spectral fields, shared out among the data.

    The fields are fractions of the true sky, so they must not narrow when the references' scales and the gains fall
    together. An inferred width makes up for that, but the floor cannot, and on a quiet sky it would drag both down by
    several of their errors. Added to a scale's leverage, this takes that pull out.
    """
    if local.model.problem.separate_variations or not local.terms.scales_signal.any():
        return np.zeros(local.terms.n_entries)
    return 2 * (fit.variance_slope @ local.terms.scales_signal) * fit.leverage / fit.leverage.sum()


def volume_slope(local: LocalModel, fit: LinearFit) -> Floats:
    slope = _of_gains(local, fit) if local.terms.scales_signal.any() else np.zeros(len(fit.root))
    response = local.mean.problem.target.offset_response
    if local.model.problem.offset and response is not None and np.any(response != 1):
        slope[local.mean.part["offset"]] += _of_offsets(local, fit, response)
    return slope
