"""A reference's beam is not as stated: its width, its pointing and its sidelobes.

The columns are the changes in what it sees of the best-fit sky. Once a beam has moved, the whole model sees the sky
through the moved beam.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from skyrecal.arrays import Arrays, Floats
from skyrecal.data.map_response import Response
from skyrecal.data.narrow_response import is_narrow
from skyrecal.data.observations import Observations
from skyrecal.data.problem import DriftScan
from skyrecal.effects.interface import About, Drawn, Effect, Expansion, Trial, references_with, trial_of_references
from skyrecal.effects.signal import Signal
from skyrecal.gaussian.scales import Variable, VarianceTerm
from skyrecal.gaussian.terms import Columns, Term
from skyrecal.sky.beams import EllipticalBeam, GaussianBeam
from skyrecal.sky.distorted_beams import SIDELOBES_DEG, distorted

_SPECTRAL_MODES = 3  # of the sky, which carry all but about a thousandth of a column
_SECOND_ORDER = 1e-4  # of the signal: more than a change of one `step` leaves out
_POSITIVE_MEAN = np.sqrt(2 / np.pi)  # of shares that are all positive, over their rms
_KEPT_ROWS = 128  # for so few, the responses of the moved beams are small enough to keep


class _BeamError(Effect):
    stage = "beam"
    setting: ClassVar[str]
    variable: ClassVar[Variable]
    parts: ClassVar[tuple[str, ...]] = ("",)
    usual_sigma: ClassVar[float]
    step: ClassVar[float]  # a change that is small enough to be linear
    shared: ClassVar[float] = 0.0  # the width of an error that the references share, over each one's own

    def changes(self, values: Floats) -> dict[str, Any]:
        """The fields of a DistortedBeam."""
        raise NotImplementedError

    def prior_sigma(self, stated: float) -> float:
        return stated

    def prior_mean(self, number: int) -> float:
        return 0.0

    def is_on(self) -> bool:
        return bool(references_with(self.problem, self.setting))

    @property
    def _names(self) -> dict[int, str]:
        return {number: f"{self.key}: {own.name}" for number, own in references_with(self.problem, self.setting)}

    def _sigma(self, number: int) -> float:
        return self.prior_sigma(getattr(self.problem.references[number], self.setting))

    @cached_property
    def _sharing(self) -> list[int]:
        """Radiometers. A narrow beam is a survey's, whose scale already allows for its usual sidelobes."""
        numbers = [number for number in self._names if self.shared and not self._is_within_pixels(number)]
        return numbers if len(numbers) > 1 else []

    @property
    def _shared_name(self) -> str:
        return f"{self.key}, shared"

    def _error(self, number: int, values: Arrays) -> Floats:
        """A reference's own, and any that it shares, which is in units of its prior width."""
        shared = values.get(self._shared_name, 0.0) * self._sigma(number) * (number in self._sharing)
        return values.get(self._names[number], np.zeros(len(self.parts))) + shared

    def expansions(self) -> dict[str, Expansion]:
        expansions = {}
        for number, name in self._names.items():
            if not self._is_within_pixels(number):
                # The second order need only stay well under the reference's floor of model error.
                slack = np.clip(self.problem.references[number].model_error_fraction / _SECOND_ORDER, 1, 100) ** 0.5
                expansions[name] = Expansion(np.zeros(len(self.parts)), slack * self.step, 40 * self.step)
        if self._sharing:
            own, sigma = expansions[self._names[widest := max(self._sharing, key=self._sigma)]], self._sigma(widest)
            expansions[self._shared_name] = Expansion(own.start, own.tolerance / sigma, own.longest_step / sigma)
        return expansions

    def _is_within_pixels(self, number: int) -> bool:
        """A narrow beam's changes are linear, once its map is averaged into pixels that are wider than it."""
        reference, observations = self.problem.references[number], self.inputs.observations
        frequency_mhz = observations.frequency_mhz[observations.reference_of_channel == number][0]
        return not isinstance(reference.data, DriftScan) and is_narrow(reference.beam, frequency_mhz)

    def apply(self, signal: Signal, values: Arrays) -> Signal:
        beams = list(signal.beams)
        for number in self._names:
            if (error := self._error(number, values)).any():
                beams[number] = distorted(beams[number], **self.changes(error))
        return replace(signal, beams=tuple(beams))

    def terms(self, about: About) -> list[Term]:
        maps, spectra = self._sky(about)
        terms = {}
        for number, name in self._names.items():
            rows = about.view.coarse.rows_of(number)
            seen_k, by_mode = self._slopes(about, number, maps)
            if self.problem.spectrum.model == "smooth":
                by_mode *= (about.seen_sky_k[rows] / np.maximum(seen_k, maps.min()))[..., None]
            columns = tuple(Columns(by_mode[:, mode], spectrum, rows.start) for mode, spectrum in enumerate(spectra))
            terms[name] = Term(name, columns, (VarianceTerm(self._sigma(number) ** 2),), self.prior_mean(number))
        if self._sharing:
            columns = tuple(
                replace(own, patterns=own.patterns * self._sigma(number))
                for number in self._sharing
                for own in terms[self._names[number]].columns
            )
            terms[self._shared_name] = Term(self._shared_name, columns, (VarianceTerm(self.shared**2),))
        return list(terms.values())

    def _slopes(self, about: About, number: int, maps: Floats) -> tuple[Floats, Floats]:
        """What a reference sees of coarse maps, and the slopes of that, with shape (row, map, part of the error)."""
        coarse = about.view.coarse
        own = [r for block, r in zip(coarse.blocks, coarse.responses, strict=True) if block.reference == number]
        before = np.vstack([response.apply(maps) for response in own])
        here = self._error(number, about.origin)
        step = 0.1 * self.step
        slopes = []
        for moved in here + step * np.eye(len(here)):
            respond = partial(self._responses, coarse, number, moved)
            key = self._names[number], moved.tobytes()
            responses = about.view.kept(key, respond) if len(before) <= _KEPT_ROWS else respond()
            slopes.append((np.vstack([response.apply(maps) for response in responses]) - before) / step)
        return before, np.stack(slopes, axis=-1)

    def _responses(self, observations: Observations, number: int, values: Floats) -> list[Response]:
        beam = distorted(observations.beams[number], **self.changes(values))
        return [block.respond(observations.nside, beam) for block in observations.blocks if block.reference == number]

    def _sky(self, about: About) -> tuple[Floats, Floats]:
        """The best-fit sky as a few coarse maps, and their spectra.

        A smooth spectrum's fields stay out of it, or a sharper beam would be preferred for making the same variations
        with smaller fields. A column is then the same fraction of the model as it is of the calibrated target.
        """
        sky = about.signal("sky")
        if self.problem.spectrum.model == "smooth":
            sky_k = self.inputs.coarsening @ (self.inputs.rough_sky_k * sky.calibration(self.inputs))
            return sky_k[:, None], about.spectra * about.channel_scale
        maps, spectra = sky.coarse_sky(self.inputs)
        mean = about.spectra.mean(axis=0)
        relative = spectra / mean
        modes = np.linalg.svd(np.linalg.qr(maps, mode="r") @ relative, full_matrices=False)[2][:_SPECTRAL_MODES]
        return maps @ (relative @ modes.T), modes * mean * about.channel_scale

    def report(self, amplitudes: Arrays) -> list[Drawn]:
        labels = [
            f"{self.problem.references[number].name} {part}".strip() for number in self._names for part in self.parts
        ]
        return [Drawn(self.variable, labels, np.hstack([self._error(number, amplitudes) for number in self._names]))]

    def trial(self) -> Trial | None:
        """Not on surveys, where the target's own noise would pass for a sharper beam."""
        observations = self.inputs.observations
        surveys = np.unique(observations.reference[observations.in_survey])
        return trial_of_references(self.problem, self.setting, self.usual_sigma, skipped=surveys.tolist())


class BeamWidth(_BeamError):
    key, setting, usual_sigma, step = "beam.width_sigma", "width_sigma", 0.03, 0.003
    variable = Variable("beam_stretch", "stretched_beam", judged=False)

    def changes(self, values: Floats) -> dict[str, Any]:
        return {"stretch": max(float(values[0]), -0.9)}


class BeamPointing(_BeamError):
    key, setting, usual_sigma, step = "beam.pointing_sigma_deg", "pointing_sigma_deg", 0.5, 0.1
    variable, parts = Variable("beam_pointing_deg", "beam_direction", judged=False), ("north", "east")

    def changes(self, values: Floats) -> dict[str, Any]:
        return {"north_deg": float(values[0]), "east_deg": float(values[1])}


class Sidelobes(_BeamError):
    """Real beams all err towards more far power than their models, so the references also share some."""

    key, setting, usual_sigma, step = "beam.sidelobe_sigma", "sidelobe_sigma", 0.1, 0.01
    variable = Variable("sidelobe_share", "sidelobe", judged=False)
    parts = (*(f"{width:g} deg" for width in SIDELOBES_DEG),)
    shared = _POSITIVE_MEAN * np.sqrt(len(SIDELOBES_DEG))  # any one lobe may hold all of that mean

    def changes(self, values: Floats) -> dict[str, Any]:
        return {"sidelobes": tuple(values.tolist())}

    def of_narrow_beams(self, amplitudes: Arrays) -> dict[int, Floats]:
        """The lobes' shares, by the number of the reference."""
        return {number: self._error(number, amplitudes) for number in self._names if self._is_within_pixels(number)}

    def prior_sigma(self, stated: float) -> float:
        """The stated width is that of the lobes' sum."""
        return stated / np.sqrt(len(SIDELOBES_DEG))

    def prior_mean(self, number: int) -> float:
        """A Gaussian has no sidelobes, so the real beam can only have more."""
        reference = self.problem.references[number]
        has_none = isinstance(reference.beam, GaussianBeam | EllipticalBeam) and not self._is_within_pixels(number)
        return has_none * _POSITIVE_MEAN * reference.sidelobe_sigma / len(SIDELOBES_DEG)
