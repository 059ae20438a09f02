"""A sky model through an instrument's beam in some LST bins, with the errors of the sky and of the beam."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.data.drift_response import DriftResponse
from skyrecal.data.problem import DriftScan
from skyrecal.forward.reference_effects import lobe_prior
from skyrecal.products.beam_averages import BeamAverages
from skyrecal.products.instrument import Instrument
from skyrecal.sky.beams import Beam
from skyrecal.sky.distorted_beams import SIDELOBES_DEG, distorted, has_no_sidelobes
from skyrecal.sky.pixels import pixel_vectors
from skyrecal.sky.spectra import cmb_k
from skyrecal.solve.priors import Prior

BEAM_ERRORS = 3 + len(SIDELOBES_DEG)  # the width, two directions of pointing, and the lobes
_STEP = 0.01  # of an error's prior width
_NORMALISING_NSIDE = 16
_BEAMS_AT_ONCE = 200  # bins times frequencies


def _moved(beam: Beam, errors: Floats) -> Beam:
    stretch, north_deg, east_deg, *sidelobes = errors.tolist()
    return distorted(beam, stretch=stretch, north_deg=north_deg, east_deg=east_deg, sidelobes=tuple(sidelobes))


def _priors(instrument: Instrument) -> list[Prior]:
    pointing = Prior(instrument.pointing_sigma_deg)
    lobe = lobe_prior(instrument.sidelobe_sigma, has_no_sidelobes(instrument.beam))
    return [Prior(instrument.width_sigma), pointing, pointing, *[lobe] * len(SIDELOBES_DEG)]


@dataclass(frozen=True)
class _Beam:
    """At one frequency."""

    power: Floats  # (patch, bin), normalised
    error_slopes: Floats  # (error, bin, coarse pixel): its changes with each of its errors, by a prior width


class BeamViews:
    """Each view has shape (the mean and each draw, LST bin). `deviates` has a row of BEAM_ERRORS for each of those."""

    def __init__(self, instrument: Instrument, averages: BeamAverages, lst_h: Floats, deviates: Floats) -> None:
        self._instrument = instrument
        self._averages = averages
        self._lst_h = lst_h
        sigmas, means = np.transpose([(prior.sigma, prior.mean) for prior in _priors(instrument)])
        steps = _STEP * np.diag(sigmas)[sigmas > 0]
        self._moved_beams = [_moved(instrument.beam, step) for step in steps]
        self._errors = deviates[:, sigmas > 0] + means[sigmas > 0] / sigmas[sigmas > 0]
        (self._reference_beam,) = self._beams_at(np.array([instrument.reference_mhz]))
        (self.at_reference_k,) = self._seen_k([self._reference_beam], instrument.reference_mhz)
        self.untrusted_share = averages.untrusted_share(self._reference_beam.power, instrument.frequencies_mhz)

    def at(self, frequencies_mhz: Floats) -> Iterator[Floats]:
        """For each frequency, its sky through the reference's beam. If the beam is chromatic, two more views follow.

        Both are through that frequency's beam: of its own sky, and of the sky at the reference, less `at_reference_k`.
        """
        if not self._instrument.beam.chromatic:
            yield from (self._seen_k([self._reference_beam], own_mhz) for own_mhz in frequencies_mhz)
            return
        for batch_mhz in self._batches(frequencies_mhz):
            beams = self._beams_at(batch_mhz)
            of_reference_k = self._seen_k(beams, self._instrument.reference_mhz) - self.at_reference_k
            for beam, own_mhz, last_k in zip(beams, batch_mhz, of_reference_k, strict=True):
                yield np.array([*self._seen_k([self._reference_beam, beam], own_mhz), last_k])

    def airmass(self, frequencies_mhz: Floats) -> Iterator[Floats]:
        """Its mean and its mean square, each weighted by the beam times the sky, and then by the beam alone."""
        instrument = self._instrument
        for batch_mhz in self._batches(frequencies_mhz):
            beams_mhz = np.full(len(batch_mhz), instrument.reference_mhz) if instrument.is_corrected else batch_mhz
            skies_k = np.array([self._averages.coarse_mean_k(own_mhz) for own_mhz in batch_mhz])
            skies_k += cmb_k(batch_mhz, included=instrument.includes_cmb)[:, None]
            sums = []
            for power in range(3):
                response = self._response(self._averages.coarse_nside, instrument.beam, beams_mhz, power)
                seen_k = response.apply(skies_k.T).reshape(len(batch_mhz), len(self._lst_h), len(batch_mhz))
                totals = response.totals().reshape(len(batch_mhz), -1)
                sums.append([np.einsum("fbf->fb", seen_k) * totals, totals])
            yield from np.moveaxis(np.array(sums[1:]) / sums[0], 2, 0)

    def _batches(self, frequencies_mhz: Floats) -> list[Floats]:
        """The frequencies of one batch share the work of pointing the beam."""
        return np.array_split(frequencies_mhz, -(-len(frequencies_mhz) * len(self._lst_h) // _BEAMS_AT_ONCE))

    def _response(self, nside: int, beam: Beam, frequencies_mhz: Floats, airmass_power: int = 0) -> DriftResponse:
        """Its rows are the bins of each frequency in turn."""
        instrument = self._instrument
        lst_h, frequency_mhz = (axis.ravel() for axis in np.meshgrid(self._lst_h, frequencies_mhz))
        ones = np.ones(len(lst_h))
        site = instrument.latitude_deg, instrument.epoch, instrument.horizon_deg
        scan = DriftScan(lst_h, frequency_mhz, ones, ones, *site, lst_width_h=instrument.lst_width_h)
        return DriftResponse(nside, beam, "G", scan, airmass_power=airmass_power)

    def _beams_at(self, frequencies_mhz: Floats) -> list[_Beam]:
        stated = self._instrument.beam
        shape = len(frequencies_mhz), len(self._lst_h), -1
        power = self._response(_NORMALISING_NSIDE, stated, frequencies_mhz).points(self._averages.directions)
        coarse = pixel_vectors(self._averages.coarse_nside)

        def on_coarse_sky(beam: Beam) -> Floats:
            weights = self._response(self._averages.coarse_nside, beam, frequencies_mhz).points(coarse)
            return weights.reshape(shape)

        slopes = np.zeros((len(frequencies_mhz), len(self._moved_beams), len(self._lst_h), len(coarse)))
        before = on_coarse_sky(stated) if self._moved_beams else 0.0
        for number, moved in enumerate(self._moved_beams):
            slopes[:, number] = (on_coarse_sky(moved) - before) / _STEP
        return list(map(_Beam, map(self._averages.normalised, power.reshape(shape)), slopes))

    def _seen_k(self, beams: list[_Beam], sky_mhz: float) -> Floats:
        """A view for each beam. Their errors act on the mean sky, to first order."""
        seen_k = self._averages.through([beam.power for beam in beams], sky_mhz)
        seen_k += cmb_k(sky_mhz, included=self._instrument.includes_cmb)
        if self._moved_beams:
            sky_k = self._averages.coarse_mean_k(sky_mhz)
            seen_k += [self._errors @ (beam.error_slopes @ sky_k) for beam in beams]
        return seen_k
