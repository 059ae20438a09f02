"""Whether the data pull unknowns further than their priors allow. The errors rest on those priors.

Under the prior, the fitted departures have the covariance 1 - (the posterior's), both in prior widths. That gives a
chi-square for any set of them, with a degree of freedom for each direction that the data measure.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from skyrecal.arrays import Floats
from skyrecal.checks.data_fits import BAD_P_VALUE
from skyrecal.forward.fields import Unknowns
from skyrecal.forward.model import ForwardModel
from skyrecal.forward.reference_effects import WIDENING
from skyrecal.forward.stored_sky import SKY_MODES
from skyrecal.solve.gaussian import Gaussian

_MOST_WIDTHS = 4.5
_LEAST_SHARE = 0.02  # of a direction's prior variance that the data take away, for it to count
_NAMED = 3
_CONFLICT_SIGMAS = 3.0


@dataclass(frozen=True)
class Conflict:
    """A stated error with heavy tails, which the other data contradict."""

    reference: str
    key: str
    stated_sigmas: float  # from the stated value to the fitted one

    @property
    def note(self) -> str:
        return (
            f"{self.reference} conflicts with the other data, by {self.stated_sigmas:+.1f} times its `{self.key}`, "
            "so it was given less weight."
        )


def conflicts(model: ForwardModel, gaussian: Gaussian) -> Iterator[Conflict]:
    sigmas: dict[tuple[str, str], list[float]] = {}
    for name, unknowns in model.unknowns.items():
        prior = unknowns.prior
        if prior.width and prior.width.variable == WIDENING and unknowns.reference is not None:
            reference = model.problem.references[unknowns.reference].name
            departures = (gaussian.mean[model.part[name]] - prior.mean) / prior.sigma
            sigmas.setdefault((reference, unknowns.key), []).extend(departures.tolist())
    for (reference, key), own in sigmas.items():
        if abs(worst := max(own, key=abs)) > _CONFLICT_SIGMAS:
            yield Conflict(reference, key, worst)


def beyond_prior(name: str, key: str, departures: Floats) -> Iterator[str]:
    remedy = "the site and the clock" if name == SKY_MODES else f"or widen `{key}`"
    if (distance := abs(departures).max()) > _MOST_WIDTHS:
        yield (
            f"The data pull {name} {distance:.1f} prior widths from its prior mean, so the prior biases it. "
            f"Check the units, {remedy}."
        )


def _p_value(model: ForwardModel, gaussian: Gaussian, listed: Sequence[Unknowns]) -> float:
    own = np.r_[tuple(model.part[unknowns.name] for unknowns in listed)]
    root = gaussian.root(own) / gaussian.prior_sigma[own, None]
    shares, directions = np.linalg.eigh(np.eye(len(own)) - root @ root.T)
    measured = shares > _LEAST_SHARE
    chi_square = np.sum((gaussian.departures(gaussian.mean)[own] @ directions[:, measured]) ** 2 / shares[measured])
    return float(special.chdtrc(measured.sum(), chi_square)) if measured.any() else 1.0


def strains(model: ForwardModel, gaussian: Gaussian) -> Iterator[str]:
    fixed = [own for own in model.unknowns.values() if not own.prior.width and np.all(own.prior.sigma)]
    departures = gaussian.departures(gaussian.mean)
    for unknowns in fixed:
        if unknowns.reference is None and (unknowns.variable or unknowns.key.startswith(("gain.", "offset."))):
            name = unknowns.variable or unknowns.name
            yield from beyond_prior(name, unknowns.key, departures[model.part[unknowns.name]])

    # The instruments' errors are tested one by one, by key and by instrument, since faults three times too large for
    # their priors may show only together.
    faults: dict[tuple[str, int], list[Unknowns]] = {}
    for unknowns in fixed:
        if unknowns.reference is not None and unknowns.variable:
            faults.setdefault((unknowns.key, unknowns.reference), []).append(unknowns)
    sets = [[fault] for fault in faults]
    for part in (0, 1):
        sets += [[fault for fault in faults if fault[part] == value] for value in {fault[part] for fault in faults}]
    p_values = [_p_value(model, gaussian, [own for fault in chosen for own in faults[fault]]) for chosen in sets]
    strained = {fault for chosen, p in zip(sets, p_values, strict=True) if p < BAD_P_VALUE for fault in chosen}
    alone = dict(zip(faults, p_values, strict=False))
    if worst := sorted(strained, key=lambda fault: (alone[fault], fault))[:_NAMED]:
        worst = [fault for fault in worst if alone[fault] < 0.05] or worst[:1]
        named = ", ".join(f"`{key}` of {model.problem.references[number].name}" for key, number in worst)
        yield (
            f"The data pull the instruments' errors further than their priors allow, so the priors bias the result. "
            f"The most strained: {named}. Check those instruments, or state wider errors for them."
        )
