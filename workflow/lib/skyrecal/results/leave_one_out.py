"""Each reference against what the others predict of it.

The model keeps its cells and modes, and is fitted again with no weight on the reference. That gives the prediction
and the prior scales. At those scales, the rise in chi-square when the weight comes back is the reference's own,
under the prediction's full covariance.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from skyrecal.arrays import Bools, Floats, Ints
from skyrecal.data.observations import Observations
from skyrecal.data.problem import Problem
from skyrecal.errors import InputError
from skyrecal.gaussian.marginal import Marginal
from skyrecal.model.model import Model
from skyrecal.results.linear import Calibration, plain_linearised, value_slopes
from skyrecal.sampling.interface import NoCheckpoints, Progress, no_progress
from skyrecal.sampling.mode import Mode, search_mode
from skyrecal.sampling.sample import check_model
from skyrecal.sampling.scale_fit import LinearFit, fit_scales

_DRAWS = 400  # for the error of each predicted datum, which they give to 4%
_SCALE_TOLERANCE = 0.3
_MOST_OVER_GUESS = 2.0


@dataclass(frozen=True)
class LeftOut:
    """A row of leave_one_out.csv. What cannot be had without the reference is NaN."""

    reference: str
    n_data: int
    chi_square: float = np.nan
    p_value: float = np.nan
    p_value_as_fitted: float = np.nan
    level: float = np.nan
    level_sd: float = np.nan
    n_data_of_rest: int = 0
    chi_square_of_rest: float = np.nan
    gain_sd_ratio: float = np.nan
    gain_shift: float = np.nan
    mean_gain_shift: float = np.nan
    mean_offset_shift_k: float = np.nan
    gain_rms_sd: float = np.nan


@dataclass(frozen=True)
class Check:
    rows: list[LeftOut]
    observations: Observations
    predictions_k: Floats  # (3, entry): the others' prediction, its error without the white noise, and that noise
    gain_shifts: Floats  # (reference, pixel)
    warnings: list[str]


class _Solution:
    """The peak of a linear fit about a mode, and the Gaussian around it."""

    def __init__(self, mode: Mode, fit: LinearFit) -> None:
        self.fit, local, terms = fit, mode.local, fit.marginal.terms
        self.values = local.mean.coordinates.point((mode.gaussian.mean + fit.shift)[None]).values[0]
        self.departures = fit.residual[terms.n_entries :] * fit.marginal.sigma
        self.calibration = Calibration(local, self.values, terms.prior_mean + self.departures)
        parameters = local.model.parameters
        from_priors = (self.values - parameters.prior_mean) / parameters.prior_sigma
        self.chi_square = float(fit.residual @ fit.residual + from_priors @ from_priors)
        self._value_root = value_slopes(local, mode.gaussian.mean) @ fit.root
        self._amplitude_root = -fit.axes[:, terms.n_entries :] * fit.marginal.sigma  # as they follow the values

    def gain_rms_sd(self) -> float:
        marginal, metric, count = self.fit.marginal, self.calibration.gain_metric, len(self.values)
        weights = np.zeros((len(metric), count + marginal.terms.size))
        weights[:, self.calibration.unknowns] = metric
        variance = np.sum((weights @ np.vstack([self._value_root, self._amplitude_root.T])) ** 2)
        if (whitened := weights[:, count:] * marginal.sigma).any():
            variance += np.vdot(whitened, whitened - marginal.factor.explained(whitened))
        return float(np.sqrt(variance))

    def residual_k(self) -> Floats:
        model = self.fit.model
        return (
            model.residual_k - self.fit.shift @ model.slopes_k - self.fit.marginal.terms.apply(self.departures[None])[0]
        )

    def sigma_k(self, rng: np.random.Generator) -> Floats:
        fit, marginal = self.fit, self.fit.marginal
        following_k = fit.root.T @ fit.model.slopes_k + marginal.terms.apply(self._amplitude_root)
        drawn_k = marginal.terms.apply(marginal.factor.fluctuation(rng, _DRAWS) * marginal.sigma)
        return np.sqrt((following_k**2).sum(axis=0) + (drawn_k**2).mean(axis=0))


@dataclass(frozen=True)
class _OwnScales:
    """The prior scales that bear on one reference alone. Left free, they would let a bad one excuse itself."""

    owner: Ints  # of each scale, or -1
    least: Floats
    most: Floats

    @classmethod
    def of(cls, mode: Mode) -> "_OwnScales":
        """White noise is as stated. Smooth errors are only guessed, and so are as fitted, up to a limit."""
        terms, observations = mode.local.terms, mode.local.model.observations
        entries = np.equal.outer(np.unique(observations.reference), observations.reference) & observations.valid
        seen = np.array([terms.squared_lengths(own * 1.0) for own in entries])
        of_terms, of_noise = (own.log_slopes(mode.log_scales) > 0 for own in (terms.variance, terms.noise_variance))
        bears, white = (of_terms @ seen.T > 0) | (of_noise @ entries.T), of_noise.any(axis=1)
        owner = np.where(bears.sum(axis=1) == 1, bears.argmax(axis=1), -1)
        medians = np.log([scale.median for scale in terms.scales])
        most = np.where(owner < 0, np.inf, medians + np.log(np.where(white, 1, _MOST_OVER_GUESS)))
        return cls(owner, np.where(white & (owner >= 0), medians, -np.inf), most)

    def limited(self, log_scales: Floats) -> Floats:
        return log_scales.clip(self.least, self.most)


def _at_best_scales(mode: Mode) -> LinearFit:
    fit = LinearFit(plain_linearised(mode.local, mode.gaussian.mean), mode.marginal)
    return fit_scales(fit, _SCALE_TOLERANCE) if len(mode.log_scales) else fit


def _leave_out(
    whole: Mode, number: int, scales: _OwnScales, rng: np.random.Generator
) -> tuple[dict[str, float], _Solution, Floats, bool]:
    model, terms, own_scales = whole.local.model, whole.local.terms, scales.owner == number
    own = model.observations.valid & (model.observations.reference == number)
    others, count = model.observations.valid & ~own, np.count_nonzero(own)
    start = np.where(own_scales, np.log([scale.median for scale in terms.scales]), whole.log_scales)
    mode = search_mode(model.using(others), NoCheckpoints(), no_progress, replace(whole.local.best, log_scales=start))
    solution = _Solution(mode, rest := _at_best_scales(mode))
    prediction_k = model.observations.data_k - solution.residual_k()

    # About the whole fit, the linear model errs only in directions that the others hold weakly. About theirs, a
    # precise reference would see its second order as a misfit.
    linear = plain_linearised(whole.local, whole.gaussian.mean)

    def about_whole(entries: Bools | bool, own_values: Floats) -> LinearFit:
        return LinearFit(linear, Marginal(terms.using(entries), np.where(own_scales, own_values, rest.log_scales)))

    without, stated = about_whole(others, start).misfit, about_whole(True, scales.limited(whole.log_scales))
    fitted = about_whole(True, whole.log_scales) if own_scales.any() else stated
    pattern = fitted.marginal.project((prediction_k * own)[None])
    information, chi_square = fitted.information(pattern).item(), max(stated.misfit - without, 0.0)
    if (scales.owner >= 0).any():
        rest = LinearFit(rest.model, Marginal(mode.local.terms, scales.limited(rest.log_scales)))
    figures = {
        "chi_square": chi_square,
        "p_value": special.chdtrc(count, chi_square),
        "p_value_as_fitted": special.chdtrc(count, max(fitted.misfit - without, 0.0)),
        "level": 1 + (pattern @ fitted.residual).item() / information,
        "level_sd": information**-0.5,
        "chi_square_of_rest": _Solution(mode, rest).chi_square,
    }
    columns_k = prediction_k[own], solution.sigma_k(rng)[own], 1 / stated.marginal.weight[own]
    return figures, solution, np.array(columns_k), mode.settled


def leave_one_out(
    problem: Problem, rng: np.random.Generator, threads: int = 1, progress: Progress = no_progress
) -> Check:
    if len(problem.references) < 2:
        raise InputError("references: a check predicts each reference from the others, so it needs at least two")
    check_model(model := Model(problem, threads))
    whole, observations = search_mode(model, NoCheckpoints(), progress), model.observations
    pixels, valid = whole.local.mean.cells.pixels, observations.valid
    solution, scales = _Solution(whole, _at_best_scales(whole)), _OwnScales.of(whole)
    calibration, gain_rms_sd = solution.calibration.at(pixels), solution.gain_rms_sd()
    shifts = np.full((len(problem.references), len(problem.target.temperature_k)), np.nan, np.float32)
    check = Check([], observations, np.full((3, len(valid)), np.nan), shifts, [])
    for number, name in enumerate(reference.name for reference in problem.references):
        progress("leaving out each reference", number, len(shifts))
        own = valid & (observations.reference == number)
        row = LeftOut(name, int(own.sum()), n_data_of_rest=int((valid & ~own).sum()), gain_rms_sd=gain_rms_sd)
        try:
            figures, solution, check.predictions_k[:, own], settled = _leave_out(whole, number, scales, rng)
        except InputError as error:
            check.warnings.append(f"Without {name} there is no fit: {error}.")
        else:
            shift, offset_shift_k = solution.calibration.at(pixels) - calibration
            shifts[number, pixels], figures["mean_offset_shift_k"] = shift, offset_shift_k.mean()
            figures |= {"gain_shift": np.sqrt(np.mean(shift**2)), "mean_gain_shift": shift.mean()}
            row = replace(row, **figures, gain_sd_ratio=solution.gain_rms_sd() / gain_rms_sd)  # type: ignore[arg-type]
            if not settled:
                check.warnings.append(f"Without {name} the model does not settle on a fit, so its row is rough.")
        check.rows.append(row)
    progress("leaving out each reference", len(shifts), len(shifts))
    return check
