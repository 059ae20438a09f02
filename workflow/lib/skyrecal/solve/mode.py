"""The centre of a smooth model's posterior, by Gauss-Newton steps. It minimises

    |residual / noise|^2 / 2 + |z|^2 / 2 + ln det(1 + J.T J) / 2

Here z are the amplitudes in prior widths, and J is the whitened Jacobian. The last term is the posterior's volume.
Without it, well-measured unknowns move so as to make the poorly measured ones look smaller. Only its slope is used, and
the model says how its gradients change.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from skyrecal.arrays import Floats, Ints
from skyrecal.progress import Progress, no_progress
from skyrecal.solve.gaussian import Gaussian, LinearModel
from skyrecal.solve.noise import Block, outlier_variance
from skyrecal.solve.priors import Priors, Width, Widths
from skyrecal.solve.widths import WidthPosterior, better_widths, width_posterior

_MAX_ROUNDS = 40
_USUAL_ROUNDS = 8
_LINEAR_ROUND = 2  # from here on, the fit is near enough to weigh its widths
# The first steps are too long to be linear, so the fractional noise starts with a floor, which then falls.
_FIRST_FLOOR = 0.01
_FLOOR_FALL = 10.0
_LAST_FLOOR = 1e-6
_HOPELESS = 4.0  # a misfit for each datum that stops the floor's fall, as the amplitudes would soon be absurd
_SWOLLEN = 20.0  # a field's width, over its usual one
_CHORD_STEPS = 3
_SWINGING = -0.3  # these two are cosines between one step and the next
_CREEPING = 0.95
_SHORTFALL = 2.0  # of any amplitude, in its error
_SETTLED_STEP = 0.4  # the longest of any amplitude, in its error. The next would be several times shorter
_SETTLED_GAIN = 1.0  # in log evidence, from better widths
_SETTLED_GAIN_PER_WIDTH = 0.1  # or a lone width could stop more than its error short


class Model(Protocol):
    priors: Priors
    outlier_groups: Sequence[Ints]  # for each block, as `outlier_variance` takes them

    def linearise(self, amplitudes: Floats) -> list[Block]: ...

    def residuals(self, amplitudes: Floats) -> list[Floats]: ...


@dataclass(frozen=True)
class Posterior:
    gaussian: Gaussian
    mean: Floats
    leverages: Sequence[Floats]  # this and the next are lists over the blocks
    outlier_variances: Sequence[Floats]
    of_widths: WidthPosterior
    rounds: int
    settled: bool
    is_hopeless: bool  # whether it stopped short of the data's precision, because the model does not fit

    @cached_property
    def _with_widths(self) -> Floats:
        """How the mean follows each mode of the widths' posterior, to first order, with shape (amplitude, mode)."""
        gaussian = self.gaussian
        priors = gaussian.model.priors
        departures = gaussian.departures(self.mean)
        pulls = np.zeros((len(self.mean), len(gaussian.widths)))
        for prior, part in zip(priors.shared, priors.parts, strict=True):
            if prior.width:
                pulls[part, list(gaussian.widths).index(prior.width)] = (
                    2 * departures[part] / gaussian.prior_sigma[part]
                )
        return gaussian.root_times(gaussian.along_root(pulls)) @ self.of_widths.root

    @property
    def root(self) -> Floats:
        """The covariance, with the widths integrated out, is root @ root.T."""
        return np.hstack([self.gaussian.root(), self._with_widths])

    def width_draws(self, normal: Floats) -> dict[Width, Floats]:
        """From standard normal deviates (draw, width)."""
        pairs = zip(self.gaussian.widths.items(), self.of_widths.root @ normal.T, strict=True)
        return {width: value * np.exp(steps) for (width, value), steps in pairs}

    def draws(self, rng: np.random.Generator, count: int) -> tuple[Floats, dict[Width, Floats]]:
        """The amplitudes (draw, amplitude) and the widths."""
        of_widths = centred_deviates(rng, count, len(self.gaussian.widths))
        steps = self.gaussian.root_times(centred_deviates(rng, count, self.gaussian.n_free).T)
        return self.mean + (steps + self._with_widths @ of_widths.T).T, self.width_draws(of_widths)

    @property
    def log_evidence(self) -> float:
        return self.gaussian.log_evidence + self.of_widths.log_evidence


def centred_deviates(rng: np.random.Generator, count: int, *shape: int) -> Floats:
    """Standard normal deviates with no mean over the draws, so that the draws add no noise to a posterior mean."""
    normal = rng.standard_normal((count, *shape))
    return (normal - normal.mean(axis=0)) * np.sqrt(count / max(count - 1, 1))


def _floor_variance(block: Block, priors: Priors, widths: Widths, floor: float) -> Floats:
    sigma = np.array([prior.sigma_at(widths) for prior in priors.local])[block.local_prior]
    return (floor**2 - block.local_columns.power(2) @ sigma**2).clip(0)


@np.errstate(all="ignore")
def descend(model: Model, gaussian: Gaussian) -> Floats:
    """A step, shortened until it does no harm. More steps with the same Jacobian mend its second order."""
    origin = gaussian.model.origin
    before = gaussian.cost(origin, [block.residual for block in gaussian.model.blocks])
    for fraction in 0.5 ** np.arange(12):
        point = origin + fraction * (gaussian.mean - origin)
        best = point
        least = np.inf
        for _ in range(1 + _CHORD_STEPS):
            residuals = model.residuals(point)
            if not (cost := gaussian.cost(point, residuals)) < least:
                break
            best = point
            least = cost
            point = point + fraction * (gaussian.peak_from(point, residuals) - point)
        # The units of the residuals move too, so the cost need not quite fall.
        if least < before + 0.1 * abs(before) + 1:
            return best
    return origin


def _in_errors(gaussian: Gaussian, step: Floats) -> Floats:
    return step / np.where(gaussian.sigma > 0, gaussian.sigma, np.inf)


def _next_origin(gaussian: Gaussian, goal: Floats, last: tuple[Floats, Floats] | None) -> Floats:
    """`last` is the origin and the goal of the round before.

    The Jacobian misses the curvature in an unknown that scales a field, so such a one swings, or creeps. The secant
    through two rounds then finds where it would end (Anderson 1965).
    """
    if last is None:
        return goal
    step = _in_errors(gaussian, goal - gaussian.model.origin)
    last_step = _in_errors(gaussian, last[1] - last[0])
    cosine = step @ last_step / (np.linalg.norm(step) * np.linalg.norm(last_step) + 1e-300)
    if _SWINGING < cosine < _CREEPING:
        return goal
    change = step - last_step
    return goal - np.clip(step @ change / (change @ change + 1e-300), -2, 0.8) * (goal - last[1])


def _is_swollen(widths: Widths) -> bool:
    """The fields of a hopeless model would go on growing, far past where a linear step holds. Its noise may grow."""
    return any(value > _SWOLLEN * width.usual for width, value in widths.items() if width.variable == "prior_width")


def _has_settled(gaussian: Gaussian, of_widths: WidthPosterior) -> bool:
    longest = abs(_in_errors(gaussian, gaussian.mean - gaussian.model.origin)).max()
    most_gain = min(_SETTLED_GAIN, _SETTLED_GAIN_PER_WIDTH * len(gaussian.widths))
    return bool(longest < _SETTLED_STEP and of_widths.gain <= most_gain)


def _with_volume(gaussian: Gaussian) -> tuple[Gaussian, Sequence[Floats], int]:
    """Also the leverages, and for how many rounds this slope will do. It is costly, and changes slowly."""
    volume_slope, leverages = gaussian.influence
    shifted = gaussian.with_volume_slope(volume_slope)
    is_steady = abs(_in_errors(shifted, shifted.mean - gaussian.mean)).max() < _SETTLED_STEP
    return shifted, leverages, 4 if is_steady else 2


def find_posterior(model: Model, progress: Progress = no_progress) -> Posterior:
    priors = model.priors
    amplitudes = priors.mean
    widths = priors.usual_widths
    outliers: list[Floats] = [np.zeros(len(group)) for group in model.outlier_groups]
    n_data = sum(map(len, outliers))
    floor = _FIRST_FLOOR
    volume_slope: Floats = np.zeros(len(amplitudes))
    next_volume = 0
    of_widths = None
    last = None
    for number in range(_MAX_ROUNDS):
        progress("fitting", number, max(number + 1, _USUAL_ROUNDS))
        gaussian = blocks = None  # they are large
        blocks = model.linearise(amplitudes)
        floors = [_floor_variance(block, priors, widths, floor) for block in blocks]
        blocks = [block.with_extra(a + b) for block, a, b in zip(blocks, floors, outliers, strict=True)]
        most_added = float(max(variance.max() for variance in floors)) if floor > _LAST_FLOOR else 0.0
        gaussian = Gaussian(LinearModel(priors, blocks, amplitudes, volume_slope), widths)
        if number == next_volume:
            gaussian, leverages, lifetime = _with_volume(gaussian)
            volume_slope = gaussian.model.volume_slope
            volume_had_floor = most_added > 0
            next_volume += lifetime
        is_hopeless = most_added > floor**2 / 2 and gaussian.chi_square > _HOPELESS * (n_data + 10)
        goal = descend(model, gaussian)
        if number < _LINEAR_ROUND:
            amplitudes = goal
        else:
            of_widths = width_posterior(gaussian, leverages, of_widths)
            settled = _has_settled(gaussian, of_widths) and (is_hopeless or not most_added)
            if settled and volume_had_floor and not is_hopeless:  # it must be of the data's own noise
                settled = False
                next_volume = number + 1
            if settled or number == _MAX_ROUNDS - 1 or (is_hopeless and _is_swollen(widths)):
                return Posterior(gaussian, goal, leverages, outliers, of_widths, number + 1, settled, is_hopeless)
            # The widths are weighed at the linear model's peak, so they wait while a step falls short of that.
            if abs(_in_errors(gaussian, gaussian.mean - goal)).max() < _SHORTFALL:
                widths = better_widths(gaussian, of_widths)
            amplitudes, last = _next_origin(gaussian, goal, last), (amplitudes, goal)
        if not is_hopeless:
            floor = max(floor / _FLOOR_FALL, _LAST_FLOOR)
        outliers = list(map(outlier_variance, gaussian.data.noises, gaussian.residuals, outliers, model.outlier_groups))
    raise AssertionError
