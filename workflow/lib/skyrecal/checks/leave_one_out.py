"""Each reference against what the others predict of it.

The Jacobian is that of the fit to all of them. With no weight on one reference, the others give the
prediction and the widths. At those widths, the rise in chi-square when the weight comes back is the reference's own,
under the prediction's full covariance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from skyrecal.arrays import Floats
from skyrecal.checks.calibration_slopes import Linear, linear_gain, linear_offset, patch_map
from skyrecal.data.observations import Observations
from skyrecal.data.problem import Problem
from skyrecal.errors import InputError
from skyrecal.forward.assemble import forward_model, refuse_flat_priors
from skyrecal.forward.data_sets import DataSet
from skyrecal.forward.model import ForwardModel
from skyrecal.progress import Progress, no_progress
from skyrecal.solve.gaussian import Gaussian, LinearModel
from skyrecal.solve.mode import Posterior, descend, find_posterior
from skyrecal.solve.priors import Width, Widths
from skyrecal.solve.widths import better_widths, width_posterior

_DRAWS = 400  # for the error of each predicted datum, which they give to 4%
_WIDTH_STEPS = 6
_SETTLED_GAIN = 1.0
_MOST_OVER_GUESS = 2.0
_WEIGHTLESS = 1e12  # a variance, as a fraction of the sky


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
    data_sets: Sequence[DataSet]
    predictions_k: list[Floats]  # (3, datum): the others' prediction, its error without the white noise, and that noise
    gain_shifts: Floats  # (reference, pixel)
    warnings: list[str]


def _owners(model: ForwardModel) -> dict[Width, int]:
    """Of the widths that bear on one reference alone."""
    shared = {own.prior.width: own.reference for own in model.unknowns.values()}
    local = {own.prior.width: next(iter(own.sizes)) for own in model.scatters if not own.by_pixel}
    return {width: number for width, number in (shared | local).items() if width and number is not None}


def _limited(widths: Widths, owners: dict[Width, int]) -> dict[Width, float]:
    """Left free, those would let a bad reference excuse itself. White noise is stated; the rest are guesses."""
    return dict(widths) | {
        width: min(widths[width], _MOST_OVER_GUESS * width.usual) if width.variable == "prior_width" else width.usual
        for width in owners
    }


def _weighted(model: ForwardModel, whole: Posterior, linear: LinearModel, without: int | None = None) -> LinearModel:
    """The whole fit's outliers have no weight either."""
    parts = zip(linear.blocks, whole.outlier_variances, model.groups, strict=True)
    blocks = [
        block.with_extra(_WEIGHTLESS * ((extra > 0) | (group.reference == without))) for block, extra, group in parts
    ]
    return replace(linear, blocks=blocks)


def _at_best_widths(linear: LinearModel, widths: Widths) -> Gaussian:
    """And with its own volume, which the reference that is left out has no part in."""
    gaussian = Gaussian(linear, widths)
    volume_slope, leverages = gaussian.influence
    gaussian = gaussian.with_volume_slope(volume_slope)
    of_widths = None
    for _ in range(_WIDTH_STEPS):
        of_widths = width_posterior(gaussian, leverages, of_widths)
        if of_widths.gain < _SETTLED_GAIN:
            break
        gaussian = Gaussian(gaussian.model, better_widths(gaussian, of_widths))
    return gaussian


def _at_its_peak(model: ForwardModel, gaussian: Gaussian) -> Gaussian:
    """With the exact residuals there, since a bad reference may have drawn the whole fit far from it."""
    peak = descend(model, gaussian)
    pairs = zip(gaussian.model.blocks, model.residuals(peak), strict=True)
    blocks = [replace(block, residual=residual) for block, residual in pairs]
    return Gaussian(replace(gaussian.model, blocks=blocks, origin=peak), gaussian.widths, gaussian.data)


def _prediction_k(
    model: ForwardModel, number: int, rest: Gaussian, stated: Gaussian, rng: np.random.Generator
) -> Floats:
    position = next(position for position, group in enumerate(model.groups) if number in group.parts)
    own = model.groups[position].parts[number]
    block = rest.model.blocks[position]
    # The terms of a survey's pixel are part of the prediction, as far as the other surveys share them.
    is_shared = np.array([scatter.by_pixel for scatter in model.scatters])[block.local_prior]
    columns = block.local_columns[own]
    noise = rest.data.noises[position]
    shared = columns @ (is_shared * noise.local_sigma * noise.local_mean(rest.residuals[position]))
    changes = block.jacobian @ rest.root_times(rng.standard_normal((rest.n_free, _DRAWS)))[block.amplitudes]
    drawn = changes[own] + columns @ (is_shared[:, None] * noise.local_draws(-changes, rng))
    white = np.sqrt(columns.power(2) @ (~is_shared * stated.data.noises[position].local_sigma) ** 2)
    unit_k = block.unit[own]
    predicted_k = model.model_k(rest.model.origin)[position][own] + shared * unit_k
    return np.array([predicted_k, drawn.std(axis=1) * unit_k, white * unit_k])


def _rms_sd(gain: Linear, gaussian: Gaussian) -> float:
    return float(np.linalg.norm(gain.metric @ gaussian.root(gain.amplitudes)))


def _leave_out(model: ForwardModel, whole: Posterior, number: int) -> tuple[dict[str, float], Gaussian, Gaussian]:
    rest = _at_best_widths(_weighted(model, whole, whole.gaussian.model, without=number), whole.gaussian.widths)
    refuse_flat_priors(model, rest)
    rest = _at_its_peak(model, rest)
    owners = _owners(model)
    own = {width: owner for width, owner in owners.items() if owner == number}
    as_fitted = dict(rest.widths) | {width: whole.gaussian.widths[width] for width in own}
    fitted = Gaussian(_weighted(model, whole, rest.model), as_fitted)
    stated = fitted if (limited := _limited(as_fitted, own)) == as_fitted else Gaussian(fitted.model, limited)
    limited = _limited(rest.widths, owners)
    limited_rest = rest if limited == rest.widths else Gaussian(rest.model, limited)

    scale = model.part[f"{model.data_sets[number].reference.name}: ln_data"]
    information, overlap, _ = (part.sum() for part in fitted.weigh(np.r_[scale]))
    count = len(model.data_sets[number].data_k)
    # An outlier counts as a datum that fits, as it does in the fit's own chi-square.
    is_outlier = np.concatenate(whole.outlier_variances) > 0
    is_own = np.concatenate([group.reference for group in model.groups]) == number
    without_it = rest.misfit - np.count_nonzero(is_outlier & is_own)
    chi_square = max(stated.misfit - without_it, 0.0)
    figures = {
        "chi_square": chi_square,
        "p_value": special.chdtrc(count, chi_square),
        "p_value_as_fitted": special.chdtrc(count, max(fitted.misfit - without_it, 0.0)),
        "level": np.exp(overlap / information),
        "level_sd": information**-0.5,
        "chi_square_of_rest": limited_rest.chi_square + np.count_nonzero(is_outlier & ~is_own),
    }
    return figures, rest, stated


def leave_one_out(
    problem: Problem, rng: np.random.Generator, threads: int = 1, progress: Progress = no_progress
) -> Check:
    if len(problem.references) < 2 and not problem.start:
        raise InputError("references: a check predicts each reference from the others, so it needs at least two")
    model = forward_model(problem, Observations(problem, threads))
    whole = find_posterior(model, progress)
    refuse_flat_priors(model, whole.gaussian)
    return each_left_out(model, whole, rng, progress)


def each_left_out(model: ForwardModel, whole: Posterior, rng: np.random.Generator, progress: Progress) -> Check:
    gain = linear_gain(model, whole.mean)
    offset = linear_offset(model, whole.mean)
    gain_rms_sd = _rms_sd(gain, whole.gaussian)
    counts = [len(data_set.data_k) for data_set in model.data_sets]
    shifts = np.full((len(counts), len(model.places.of_pixel)), np.nan, np.float32)
    rows = []
    predictions_k = [np.full((3, count), np.nan) for count in counts]
    warnings = []
    for number, name in enumerate(reference.name for reference in model.problem.references):
        progress("leaving out each reference", number, len(counts))
        row = LeftOut(name, counts[number], n_data_of_rest=sum(counts) - counts[number], gain_rms_sd=gain_rms_sd)
        try:
            figures, rest, stated = _leave_out(model, whole, number)
        except InputError as error:
            warnings.append(f"Without {name} there is no fit: {error}.")
        else:
            predictions_k[number] = _prediction_k(model, number, rest, stated, rng)
            shift = linear_gain(model, rest.mean).values - gain.values
            shifts[number] = patch_map(model.places, shift)
            figures["gain_shift"] = float(np.sqrt(gain.area @ shift**2))
            figures["mean_gain_shift"] = float(gain.area @ shift)
            figures["mean_offset_shift_k"] = float(offset.mean_slopes @ (rest.mean - whole.mean)[offset.amplitudes])
            row = replace(row, **figures, gain_sd_ratio=_rms_sd(gain, rest) / gain_rms_sd)  # type: ignore[arg-type]
        rows.append(row)
    progress("leaving out each reference", len(counts), len(counts))
    if not whole.settled:
        warnings.append("The model does not settle on a fit to all the references, so these rows are rough.")
    return Check(rows, model.data_sets, predictions_k, shifts, warnings)
