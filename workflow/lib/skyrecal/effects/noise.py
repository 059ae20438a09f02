"""White noise: as stated or with fitted scales, a reference's `model_error_fraction`, and a survey's beam."""

from functools import cached_property

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.data.inputs import Inputs
from skyrecal.data.problem import Problem
from skyrecal.effects.interface import About, Effect, references_with
from skyrecal.gaussian.scales import PriorScale, Variable, VarianceTerm

NOISE_SCALE = Variable("noise_scale", "data_set", judged=False)
_MODEL_ERROR = Variable("model_error_fraction", "floored_reference", judged=False)
_CONTRAST_SHARE = 0.1


def noise_scales(problem: Problem, name: str) -> tuple[PriorScale, ...]:
    """The factor on the noise of the target or of a reference, if it is fitted."""
    scale = PriorScale(
        name,
        1.0,
        variable=NOISE_SCALE,
        ceiling=3.0,
        if_too_large=f"The noise of {name} had to be scaled by {{value}}. If that is more than its stated noise "
        "can be wrong by, the model does not fit.",
        if_unmeasured=f"The data cannot tell the noise scale of {name}: it comes mostly from its prior.",
    )
    return (scale,) if problem.fit_noise else ()


class Noise(Effect):
    key, stage = "noise.fit", "receiver"

    def __init__(self, inputs: Inputs) -> None:
        super().__init__(inputs)
        if not self.problem.fit_noise:
            self.key = "outliers"  # for messages: it is all that the user can have set

    @property
    def in_paper(self) -> bool:
        return not self.problem.fit_noise and not references_with(self.problem, "outliers")

    def is_on(self) -> bool:
        return True

    def noise(self, about: About) -> list[VarianceTerm]:
        observations, terms = self.inputs.observations, []
        for number, reference in enumerate(self.problem.references):
            own = np.flatnonzero((observations.reference == number) & observations.valid)
            terms.append(VarianceTerm(observations.noise_k[own] ** 2, noise_scales(self.problem, reference.name), own))
            if fraction := reference.model_error_fraction:
                # Of a model: as a fraction of the data, it would give more weight to noise that happens to be low.
                squared = about.first_signal_k[own] ** 2
                fitted = VarianceTerm(squared, (PriorScale(reference.name, fraction, 1.5, _MODEL_ERROR),), own)
                terms.append(fitted if self.problem.fit_noise else VarianceTerm(fraction**2 * squared, (), own))
            if observations.in_survey[own].any():
                rough = PriorScale(f"{reference.name}: errors over the contrast of its pixels", _CONTRAST_SHARE)
                terms.append(VarianceTerm((about.first_signal_k * self._contrast)[own] ** 2, (rough,), own))
        return terms

    @cached_property
    def _contrast(self) -> Floats:
        """For each entry of a survey. Its beam weighs the sky around a pixel in its own way."""
        observations = self.inputs.observations
        by_row = self.inputs.survey_contrast[observations.survey_pixel]
        return observations.mix(by_row[None, :, None], np.ones((1, len(observations.log_frequency))))[0]
