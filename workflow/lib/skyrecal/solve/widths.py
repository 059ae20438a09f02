"""The inferred widths, by Newton steps on the evidence with the average information (Gilmour et al. 1995).

Each width w has a prior that peaks at its usual size: (w / usual)^2 follows Fisher's F(4, 2). Both tails are power
laws. A steeper one would pull on every unknown that scales the field, such as the offset.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from skyrecal.arrays import Floats
from skyrecal.solve.gaussian import Gaussian
from skyrecal.solve.priors import Prior, Width, Widths

_LOWER_SLOPE = 4.0  # of the log prior against ln(w), far from its peak
_UPPER_SLOPE = 2.0
_LONGEST_STEP = 1.5  # in ln(w)
_SHORT_STEP = 0.2
_WIDEST_SIGMA = 2.0  # of ln(w): the prior's tails are steep, though they have no curvature
_HOLDING = 1e3  # the curvature that keeps a width at one of its bounds
_CAUTION = 0.7  # a shrinking width adds less and less, and this share of that curvature keeps it from overshooting


@dataclass(frozen=True)
class Spread:
    """What a fit finds of the amplitudes under one prior. If that is right, `power` and `measured` are about equal."""

    prior: Prior
    power: float  # the sum of their squared means, in prior widths
    measured: float  # how many of them the data determine
    count: int


@dataclass(frozen=True)
class WidthPosterior:
    """Gaussian in their logarithms, in the order of the fit's widths."""

    step: Floats  # from the fit's widths to the best ones
    root: Floats  # the covariance is root @ root.T
    log_prior: float
    gain: float  # in log evidence, that the step promises

    @property
    def log_evidence(self) -> float:
        """What the integral over them adds."""
        return self.log_prior + float(np.linalg.slogdet(np.sqrt(2 * np.pi) * self.root)[1])


def spreads(gaussian: Gaussian, leverages: Sequence[Floats]) -> list[Spread]:
    """For each shared prior, and then each local one."""
    priors = gaussian.model.priors
    power = gaussian.departures(gaussian.mean) ** 2
    measured = gaussian.share_measured
    pairs = zip(priors.shared, priors.parts, strict=True)
    shared = [Spread(prior, power[part].sum(), measured[part].sum(), len(power[part])) for prior, part in pairs]
    by_block = zip(gaussian.data.noises, gaussian.residuals, leverages, strict=True)
    sums = np.sum([noise.local_sums(residual, leverage) for noise, residual, leverage in by_block], axis=0)
    return shared + [Spread(prior, *own) for prior, own in zip(priors.local, sums.T, strict=True)]


def _average_information(gaussian: Gaussian, widths: list[Width]) -> Floats:
    """Twice the products of what each width's amplitudes add to the data, under the data's whole covariance."""
    priors = gaussian.model.priors
    has_shared, has_local = (
        [[prior.width == width for width in widths] for prior in own] for own in (priors.shared, priors.local)
    )
    shared = np.repeat(has_shared, priors.sizes, axis=0) * (gaussian.mean - priors.mean)[:, None]
    products = np.zeros((len(widths), len(widths)))
    pulls = np.zeros_like(shared)
    for block, noise, residual in zip(gaussian.model.blocks, gaussian.data.noises, gaussian.residuals, strict=True):
        local = np.array(has_local)[block.local_prior] * noise.local_mean(residual)[:, None]
        added = noise.whitener @ (block.jacobian @ shared[block.amplitudes]) + noise.whitened_columns @ local
        products += added.T @ added
        pulls[block.amplitudes] += block.jacobian.T @ (noise.whitener.T @ added)
    explained = gaussian.along_root(pulls)
    return 2 * (products - explained.T @ explained)


def _shares(widths: Widths) -> Floats:
    """Numbers from 0 to 1, which have a beta distribution under the prior."""
    squares = _LOWER_SLOPE * np.array([value / width.usual for width, value in widths.items()]) ** 2
    return squares / (squares + _UPPER_SLOPE)


def log_width_prior(widths: Widths) -> float:
    """The density of their logarithms."""
    share = _shares(widths)
    log_norm = np.log(2) - special.betaln(_LOWER_SLOPE / 2, _UPPER_SLOPE / 2)
    return float(np.sum(log_norm + _LOWER_SLOPE / 2 * np.log(share) + _UPPER_SLOPE / 2 * np.log1p(-share)))


def _limited_step(precision: Floats, slope: Floats, last_step: Floats) -> Floats:
    """A width that turns back goes at most half as far. The others then do not count on it to go further."""
    damping = np.zeros(len(slope))
    for _ in range(6):
        covariance = np.linalg.inv(precision + np.diag(damping))
        step = -covariance @ slope
        longest = np.where(step * last_step < 0, abs(last_step) / 2, 2 * abs(last_step) + _SHORT_STEP)
        longest = np.fmin(longest.clip(_SHORT_STEP / 4), _LONGEST_STEP)
        damping += (abs(step) / longest - 1).clip(0) / covariance.diagonal()
    return step.clip(-longest, longest)


def width_posterior(
    gaussian: Gaussian, leverages: Sequence[Floats], last: WidthPosterior | None = None
) -> WidthPosterior:
    widths = list(gaussian.widths)
    if not widths:
        return WidthPosterior(np.zeros(0), np.zeros((0, 0)), 0.0, 0.0)
    found = spreads(gaussian, leverages)
    slope = np.array([sum(own.measured - own.power for own in found if own.prior.width == width) for width in widths])
    information, axes = np.linalg.eigh(_average_information(gaussian, widths))

    share = _shares(gaussian.widths)
    total = _LOWER_SLOPE + _UPPER_SLOPE
    of_prior = (2 * total * share * (1 - share)).clip(_WIDEST_SIGMA**-2)
    precision = axes * information.clip(0) @ axes.T + np.diag(of_prior + _CAUTION * slope.clip(0))
    slope += total * share - _LOWER_SLOPE
    room = np.array([np.array(own.bounds) * own.usual / value for own, value in gaussian.widths.items()]).T
    is_held = np.isclose(np.where(slope > 0, *room), 1.0)
    precision += np.diag(_HOLDING * is_held)
    step = _limited_step(precision, slope, last.step if last else np.full(len(widths), np.nan))
    step = np.log(np.exp(step).clip(*room))
    root = np.linalg.inv(np.linalg.cholesky(precision)).T
    return WidthPosterior(step, root, log_width_prior(gaussian.widths), float(-slope @ step / 2))


def better_widths(gaussian: Gaussian, posterior: WidthPosterior) -> dict[Width, float]:
    pairs = zip(gaussian.widths.items(), posterior.step, strict=True)
    return {width: value * float(np.exp(step)) for (width, value), step in pairs}
