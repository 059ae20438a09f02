"""What an effect is. The signal passes through four stages, and each effect acts in one:

    target     the map's calibration, which is undone to give the sky at its frequency
    sky        the sky at other frequencies
    beam       what the references' beams see of it
    receiver   what they record

An effect gives its exact form, `apply`, and its unknowns. Its `terms` are Gaussian and are integrated out, with
columns that are the derivatives of the exact form. The few `parameters` of the exact core are sampled.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.data.inputs import Inputs, View
from skyrecal.data.problem import Problem, Reference
from skyrecal.effects.signal import Signal
from skyrecal.gaussian.scales import PriorScale, Variable, VarianceTerm
from skyrecal.gaussian.terms import Term

Stage = Literal["target", "sky", "beam", "receiver"]
Role = Literal["gain", "offset", "index", "curvature", "scale", "zero_level"]
Labels = Sequence[str] | Ints

# Always the whole gain and the whole offset, averaged over each zone.
GAIN = Variable("gain", "zone")
OFFSET = Variable("offset_k", "offset_zone")


@dataclass(frozen=True)
class Parameter:
    """Unknowns that are sampled. `role` is their place in the equations of `data/problem.py`."""

    role: Role
    variable: Variable
    labels: Labels
    prior_mean: Floats | float
    prior_sigma: Floats | float  # infinite if the prior is flat
    prior_key: str
    channels: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # for a receiver: (unknown, channel), 0 or 1
    fixed: Floats | float = 0.0  # and its value in the channels that have no unknown

    def per_channel(self, values: Floats) -> Floats:
        return values @ self.channels + self.fixed


@dataclass(frozen=True)
class Expansion:
    """How a term that is not linear follows the best fit: it is expanded again once it has moved by `tolerance`."""

    start: Floats
    tolerance: float
    longest_step: float


@dataclass(frozen=True)
class Drawn:
    """Draws of one variable, as the tables and posterior.nc take them."""

    variable: Variable
    labels: Labels
    values: Floats  # (draw, label)


@dataclass(frozen=True)
class Trial:
    """A problem with an effect switched on at its usual prior, and the value that the effect's key would take."""

    problem: Problem
    value: Any
    is_one_of: bool = False  # whether its amplitudes are alternatives, of which just one can be there


@dataclass(frozen=True)
class About:
    """The best fit, as an effect needs it to give its derivatives."""

    view: View
    weighted: View  # of a change times the best-fit sky's factor: for the columns of the target and of the sky
    with_added: Floats  # (row, 1): a survey's model over that without any added flux. `weighted` holds it
    group_of_zone: Ints
    spectra: Floats  # (spectral zone, channel)
    channel_scale: Floats  # the references' scales, times the effects' transmissions
    seen_sky_k: Floats  # (row, spectral zone): what the beams see of the sky at the target's frequency
    first_signal_k: Floats  # (entry,): an early model of the data, kept fixed as a scale for fractional errors
    origin: Arrays  # the amplitudes about which the terms that are not linear are expanded
    signal: Callable[[Stage], Signal]  # the exact signal at the end of a stage


class Effect:
    """One thing that the model knows about. Each method's default is to have nothing to add."""

    key: str  # of the analysis file
    stage: ClassVar[Stage]

    @property
    def in_paper(self) -> bool:
        """Whether the model of Nasirudin & Bull has it, as it is set."""
        return False

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.problem = inputs, inputs.problem

    def is_on(self) -> bool:
        raise NotImplementedError

    def apply(self, signal: Signal, values: Arrays) -> Signal:
        """The exact form. `values` holds the unknowns, by the names of their variables and terms."""
        return signal

    def parameters(self) -> list[Parameter]:
        return []

    def terms(self, about: About) -> list[Term]:
        return []

    def noise(self, about: About) -> list[VarianceTerm]:
        """White noise on the references' data."""
        return []

    def expansions(self) -> dict[str, Expansion]:
        """By name, the terms that are not linear."""
        return {}

    def transmission(self, origin: Arrays) -> Floats | float:
        """For a receiver's effect that is not linear: about the share of the sky that it passes, in each channel."""
        return 1.0

    def values(
        self, about: About, amplitudes: Arrays, scales: dict[PriorScale, Floats], rng: np.random.Generator | None
    ) -> Arrays:
        """Whole fields, for the terms whose amplitudes are only the modes that the references see."""
        return {}

    def seen_sky_k(self, about: About, amplitudes: Arrays) -> Floats | float:
        """Its share of `About.seen_sky_k`."""
        return 0.0

    def report(self, amplitudes: Arrays) -> list[Drawn]:
        """What is stored and tabulated of its terms, from draws of their amplitudes."""
        return []

    def trial(self) -> Trial | None:
        """For the diagnosis of a fit that leaves it off, if only for some references."""
        return None


def references_with(problem: Problem, setting: str) -> list[tuple[int, Reference]]:
    """Those that have the setting above zero, each with its number."""
    return [(number, reference) for number, reference in enumerate(problem.references) if getattr(reference, setting)]


def trial_of_references(problem: Problem, setting: str, value: Any, skipped: Collection[int] = ()) -> Trial | None:
    """The problem in which only the references that lack the setting have it."""
    references = tuple(
        replace(own, **{setting: getattr(Reference, setting) if getattr(own, setting) or number in skipped else value})
        for number, own in enumerate(problem.references)
    )
    trial = replace(problem, references=references)
    return Trial(trial, value) if references_with(trial, setting) else None


def receiver_parameter(
    inputs: Inputs, role: Role, variable: Variable, prior_key: str, settings: list[tuple[float, float, bool]]
) -> Parameter:
    """From each reference's prior mean, its prior width, and whether each of its channels has its own value."""
    observations, groups = inputs.observations, list[tuple[str, Floats, float, float]]()
    for number, (reference, (mean, sigma, each)) in enumerate(zip(inputs.problem.references, settings, strict=True)):
        own = observations.reference_of_channel == number
        if sigma and each:
            channels = zip(observations.frequency_mhz[own], np.eye(len(own))[own], strict=True)
            groups += [(f"{reference.name} {frequency:.10g} MHz", row, mean, sigma) for frequency, row in channels]
        elif sigma:
            groups.append((reference.name, own * 1.0, mean, sigma))
    labels, members, means, sigmas = (np.array([group[column] for group in groups]) for column in range(4))
    fixed = np.array([0.0 if sigma else mean for mean, sigma, _ in settings])[observations.reference_of_channel]
    return Parameter(role, variable, labels, means, sigmas, prior_key, members.reshape(-1, len(fixed)), fixed)
