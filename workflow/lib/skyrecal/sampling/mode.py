"""The search for the posterior's mode: expand the model about the best fit, fit it, move the best fit, and repeat."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skyrecal.arrays import Arrays, Floats, prefixed, unprefixed
from skyrecal.data.cells import MAX_CELL_GROUPS, group_zones
from skyrecal.errors import InputError
from skyrecal.gaussian.marginal import Marginal
from skyrecal.model.density import Density
from skyrecal.model.likelihoods import make_likelihood
from skyrecal.model.local_model import LocalModel
from skyrecal.model.model import BestFit, Model
from skyrecal.sampling.interface import Checkpoints, Progress
from skyrecal.sampling.newton import Gaussian, find_mode, inverse_root
from skyrecal.sampling.scale_fit import LinearFit, fit_scales, linearise
from skyrecal.sampling.volumes import floor_pull, volume_slope

_MAX_ROUNDS = 20
_REGROUPINGS = 2
# A mean spectrum that the data hold weakly can swing for ever. As the series about it is a model wherever it stands,
# its steps are averaged from the first of these rounds, and end at the second.
_AVERAGED_FROM, _HELD_FROM = 6, 12
# Past this chi-square for each datum, the exact posterior explains the misfit by inflating the target's noise through
# absurd gains and indices. The search then stops at the least-squares fit, which at least shows what is wrong.
_HOPELESS_CHI_SQUARE = 30.0


@dataclass
class Mode:
    """The peak of the posterior, and the model that is expanded beside it."""

    local: LocalModel
    gaussian: Gaussian
    log_scales: Floats
    scale_precision: Floats
    settled: bool
    chi_square: float  # for each datum

    @property
    def hopeless(self) -> bool:
        return not self.local.model.problem.sky_prior and self.chi_square > _HOPELESS_CHI_SQUARE

    @cached_property
    def marginal(self) -> Marginal:
        return Marginal(self.local.terms, self.log_scales)

    @cached_property
    def density(self) -> Density:
        return _density(self.local, self.marginal)

    @cached_property
    def linear_fit(self) -> LinearFit:
        return LinearFit(linearise(self.density, self.gaussian.mean), self.marginal)

    def arrays(self) -> Arrays:
        modes = {f"noise_modes.{group}": modes for group, modes in enumerate(self.local.noise.modes)}
        scales = {"log_scales": self.log_scales, "scale_precision": self.scale_precision}
        flags = {"settled": np.array(self.settled), "chi_square": np.array(self.chi_square)}
        return prefixed("best.", self.local.best.arrays()) | modes | vars(self.gaussian) | scales | flags

    @classmethod
    def from_arrays(cls, model: Model, arrays: Arrays) -> "Mode":
        best, modes = BestFit.from_arrays(unprefixed("best.", arrays)), unprefixed("noise_modes.", arrays)
        local, gaussian = LocalModel(model, best, list(modes.values())), Gaussian(arrays["mean"], arrays["root"])
        flags = bool(arrays["settled"]), float(arrays["chi_square"])
        return cls(local, gaussian, arrays["log_scales"], arrays["scale_precision"], *flags)


def _density(local: LocalModel, marginal: Marginal) -> Density:
    return Density(local, [make_likelihood(local, marginal)])


def _refuse_improper(density: Density) -> None:
    """A flat prior on something that the data do not hold gives no posterior at all."""
    model = density.local.model
    parameters, limits = model.parameters, {"index": 1.0, "gain": 0.25}
    precision = parameters.prior_sigma**-2.0
    if model.problem.sky_prior:
        precision[parameters.part["gain"]] += 100  # the sky's prior holds the gains, which cannot run away
    root = inverse_root(density.information(np.zeros(parameters.size)), np.diag(precision))
    sigma = np.where(np.isinf(parameters.prior_sigma), np.linalg.norm(root, axis=1), 0.0)
    for parameter in reversed(parameters.sampled):
        if count := np.count_nonzero(sigma[parameters.part[parameter.role]] > limits.get(parameter.role, np.inf)):
            raise InputError(
                f"{parameter.prior_key}: the references do not constrain {count} of the {parameter.role} parameters, "
                "so that a flat prior gives no posterior; use a Gaussian prior, or fewer zones"
            )


def _moved_origin(model: Model, origin: Arrays, amplitudes: Arrays, number: int) -> Arrays:
    """An effect is expanded again if any of its terms has moved far enough."""
    moved, share = dict(origin), (number < _HELD_FROM) / max(1, number - _AVERAGED_FROM + 2)
    for expansions in (effect.expansions() for effect in model.effects):
        steps = {
            name: (amplitudes[name] - origin[name]) * (1.0 if expansion.approximate else share)
            for name, expansion in expansions.items()
        }
        lengths = {name: np.linalg.norm(step) for name, step in steps.items()}
        if any(lengths[name] > expansion.tolerance for name, expansion in expansions.items()):
            for name, expansion in expansions.items():
                moved[name] = origin[name] + steps[name] / max(1.0, lengths[name] / expansion.longest_step)
    return moved


def _fit_about(model: Model, best: BestFit, number: int) -> tuple[Mode, BestFit]:
    local, parameters, observations = LocalModel(model, best), model.parameters, model.observations
    terms = local.terms
    medians = np.log([scale.median for scale in terms.scales])
    marginal = Marginal(terms, best.log_scales if len(best.log_scales) == len(medians) else medians)
    density = _density(local, marginal)
    if number == 0 and np.isinf(parameters.prior_sigma).any():
        _refuse_improper(density)
    gaussian, leverage = find_mode(density, np.zeros(parameters.size)), best.scale_leverage
    scale_precision: Floats = np.zeros((0, 0))
    slope, pull = best.volume_slope, np.zeros(len(leverage))
    if terms.scales or len(leverage):
        fit = LinearFit(linearise(density, gaussian.mean), marginal)
        if terms.scales:
            # The scales need not be exact while the best fit is still far off.
            fit = fit_scales(fit, tolerance=max(0.3, 0.06 * len(medians)) if number else 25.0)
            scale_precision, slope = fit.newton[1], volume_slope(local, fit)
        if len(leverage):
            pull = parameters.channels("scale") @ observations.per_channel(floor_pull(local, fit))
            leverage = parameters.channels("scale") @ observations.per_channel(fit.leverage) + pull
        if fit.marginal is not marginal:
            density = _density(local, marginal := fit.marginal)
            gaussian = find_mode(density, gaussian.mean)

    state = local.mean.state(gaussian.mean[None])
    values, residual = state.point.values[0], marginal.project(local.residuals_k(state.features, state.spectra))[0]
    amplitudes = terms.prior_mean + residual[terms.n_entries :] * marginal.sigma
    origin = _moved_origin(model, best.origin, terms.split(amplitudes), number)
    step = np.linalg.solve(gaussian.root, gaussian.mean)
    still = step @ step < max(1.0, 0.1 * len(step)) and all(origin[name] is best.origin[name] for name in origin)
    chi_square = float(residual @ residual / np.count_nonzero(marginal.weight))
    mode = Mode(
        local, gaussian, marginal.log_scales, scale_precision, bool(still and len(best.cell_noise_k)), chi_square
    )
    mode.marginal, mode.density = marginal, density

    regroup = number < _REGROUPINGS and model.inputs.n_spectral_zones > MAX_CELL_GROUPS
    term_values = {} if regroup else local.term_values(amplitudes[None], marginal.log_scales[None])
    added = (effect.seen_sky_k(local.about, terms.split(amplitudes)) for effect in model.effects)
    zero_levels_k = parameters.per_channel("zero_level", values)[observations.channel]
    scales = parameters.part["scale"]
    return mode, BestFit(
        values=values,
        origin=origin,
        term_values={name: own[0] for name, own in term_values.items()},
        group_of_zone=group_zones(values[parameters.part["index"]]) if regroup else best.group_of_zone,
        cell_noise_k=np.zeros(0) if regroup or mode.hopeless else density.best_cell_noise_k(gaussian.mean),
        added_sky_k=np.zeros_like(best.added_sky_k) + sum(added),
        signal_k=observations.data_k - zero_levels_k - marginal.in_kelvin(residual),
        first_signal_k=local.about.first_signal_k if number else best.first_signal_k,
        scale_leverage=leverage,
        volume_slope=slope,
        log_volume=np.array(pull @ np.log(parameters.prior_mean[scales] / values[scales])),
        log_scales=marginal.log_scales,
    )


def search_mode(model: Model, checkpoints: Checkpoints, progress: Progress, start: BestFit | None = None) -> Mode:
    """From `start` or the priors' means, or from the best fit that an interrupted search had reached."""
    saved = checkpoints.load("mode")
    number, previous = (int(saved["round"]), float(saved["chi_square"])) if saved else (0, np.inf)
    best = BestFit.from_arrays(saved) if saved else start or model.first_guess()
    while True:
        progress("finding the mode", number, number + 1)
        mode, best = _fit_about(model, best, number)
        number += 1
        if mode.settled or number == _MAX_ROUNDS or (mode.hopeless and mode.chi_square > previous / 2):
            progress("finding the mode", number, number)
            return mode
        previous = mode.chi_square
        del mode  # its matrices, before the next round makes its own
        checkpoints.save("mode", {"round": np.array(number), "chi_square": np.array(previous), **best.arrays()})
