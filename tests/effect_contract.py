"""A small problem with every effect on, and the comparison of an effect's columns with its exact form."""

from dataclasses import replace

import healpy as hp
import numpy as np

from skyrecal.data.problem import (
    DriftScan,
    GainModel,
    OffsetModel,
    Problem,
    Reference,
    ReferenceMap,
    SpectrumModel,
    Target,
)
from skyrecal.effects.sky_fields import SkyEffect
from skyrecal.model.local_model import LocalModel
from skyrecal.model.model import Model
from skyrecal.simulate.surveys import zones_of
from skyrecal.sky.beams import GaussianBeam
from skyrecal.sky.bright_sources import BRIGHT_SOURCES

NSIDE, CHANNELS_MHZ = 8, np.array([40.0, 90.0, 200.0, 800.0])
BEAM_ERRORS = {"width_sigma": 0.03, "pointing_sigma_deg": 0.5, "sidelobe_sigma": 0.1}
RECEIVER_ERRORS = {"scale_sigma": 0.05, "zero_level_sigma_k": 5.0, "correlated_error_fraction": 0.01}


def _rough_k(frequency_mhz):
    """Derivatives depend on the data only through their noise."""
    return 30 * (frequency_mhz / 408) ** -2.5


def scan(beam, channels_mhz=CHANNELS_MHZ, **errors):
    lst_h, frequency_mhz = (axis.ravel() for axis in np.meshgrid(np.arange(1, 24, 3.0), channels_mhz))
    data = DriftScan(lst_h, frequency_mhz, _rough_k(frequency_mhz), 1e-5 * _rough_k(frequency_mhz), -27.0)
    return Reference("scan", beam, data, includes_cmb=True, **errors)


def maps(beam, channels_mhz=CHANNELS_MHZ[1:3], **errors):
    data = (ReferenceMap(np.full(12, _rough_k(f)), np.full(12, 1e-5 * _rough_k(f)), f, "C") for f in channels_mhz)
    return Reference("maps", beam, tuple(data), includes_cmb=False, **errors)


def plain_problem(*references, holes=()):
    rng, (x, y, z) = np.random.default_rng(0), hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))
    sky_k = (18 + 60 * np.exp(-20 * z**2) * (1.2 + x)) * rng.uniform(0.9, 1.1, len(x))
    sky_k[hp.ang2pix(NSIDE, 111.7, -2.1, lonlat=True)] += 60  # Cas A. The other sources have been cut out
    sky_k[list(holes)] = np.nan
    zones = zones_of((z > 0.2) + 2 * (y > 0))
    return Problem(
        Target(sky_k, np.full(len(x), 0.1), 408.0, includes_cmb=True),
        references,
        GainModel(replace(zones, index=np.where(np.isnan(sky_k), -1, zones.index))),
        OffsetModel(zones_of((x > 0) * 1)),
        SpectrumModel("fixed"),
    )


def references_for(model, **errors):
    """A smooth spectrum's columns are exact at the middle of a reference's band, so there each has one channel."""
    if model != "smooth":
        return scan(GaussianBeam(45.0), scale=1.1, **errors), maps(GaussianBeam(60.0), **errors)
    low = scan(GaussianBeam(45.0), CHANNELS_MHZ[:1], scale=1.1, **errors)
    high = scan(GaussianBeam(45.0), CHANNELS_MHZ[-1:], **errors)
    high = replace(high, name="high scan", data=replace(high.data, latitude_deg=40.0))
    return low, high, maps(GaussianBeam(60.0), CHANNELS_MHZ[1:2], **errors)


def full_problem(model="smooth", **spectrum):
    problem = plain_problem(*references_for(model, **BEAM_ERRORS, **RECEIVER_ERRORS), holes=(3, 400, 401, 590))
    x, _, z = hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))
    sky = {"emission_measure": 5 + 8000 * np.exp(-60 * z**2) * (1 + x), "bright_sources": BRIGHT_SOURCES}
    bands = zones_of((abs(z) < 0.3) * 1) if model == "zones" else None
    return replace(
        problem,
        target=replace(problem.target, sidelobe_sigma=0.1),
        gain=replace(problem.gain, field_sigma=0.03),
        offset=replace(problem.offset, field_sigma_k=1.0),
        spectrum=SpectrumModel(model, zones=bands, background=True, **sky, **spectrum),
    )


def uneven_problem():
    """Smooth errors in kelvin, beside those that are fractions."""
    return plain_problem(*references_for("fixed", correlated_error_k=2.0, **RECEIVER_ERRORS))


class Expanded:
    """A model about a point that is off every prior mean, where a missing factor of gain or of scale shows.

    The effects that are not linear are moved too, by `reach` of their longest step, and a smooth spectrum's
    fields by `sky_reach` of their priors' widths.
    """

    def __init__(self, problem, reach=0.3, sky_reach=0.3):
        self.rng, self.model = np.random.default_rng(1), Model(problem)
        first, parameters = self.model.first_guess(), self.model.parameters
        values = first.values + 0.5 * parameters.prior_sigma * self.rng.uniform(-1, 1, parameters.size)
        origin = {
            name: own.start + reach * own.longest_step * self.rng.uniform(-1, 1, len(own.start)) / len(own.start) ** 0.5
            for name, own in self.model.expansions.items()
        }
        best = replace(first, values=values, origin=origin)
        best = self._with_sky_moved(best, sky_reach)
        self.values = self.model.best_values(best)
        exact_k = LocalModel(self.model, best).exact_signal(self.values).data_k
        zero_level_k = parameters.per_channel("zero_level", values)[self.model.observations.channel]
        self.local = LocalModel(self.model, replace(best, signal_k=exact_k - zero_level_k))
        parts = self.local.terms.split(np.zeros(self.local.terms.size))  # the target's noise may have other modes now
        self.amplitudes = np.concatenate([own if "noise" in name else self._named[name] for name, own in parts.items()])

    def _with_sky_moved(self, best, reach):
        """Flux that is added with a spectrum of its own is left at zero, as the other columns leave it out."""
        local = LocalModel(self.model, best)
        terms = local.terms
        log_scales = np.log([scale.median for scale in terms.scales])
        drawn = terms.prior_mean + reach * np.sqrt(terms.variance.at(log_scales)) * self.rng.standard_normal(terms.size)
        self.amplitudes = np.zeros(terms.size)
        sky = [
            (own, field)
            for own in self.model.effects
            if isinstance(own, SkyEffect)
            for field in own.fields(best.group_of_zone)
        ]
        for name, origin in best.origin.items():
            self.amplitudes[terms.part[name]] = origin
        for name in (field.name for own, field in sky if own.multiplies(field)):
            self.amplitudes[terms.part[name]] = drawn[terms.part[name]]
        self._named = terms.split(self.amplitudes)
        values = local.term_values(self.amplitudes[None], log_scales[None])
        origin = best.origin | {name: self.amplitudes[terms.part[name]] for name in local.held_sky}
        return replace(best, origin=origin, term_values={field.name: values[field.name][0] for _, field in sky})

    def mean_mismatch(self):
        """The worst fractional difference between the fit's mean and the exact form, both at this point."""
        local, state = self.local, self.local.mean.at_best
        of_terms_k = local.terms.apply((self.amplitudes - local.terms.prior_mean)[None])
        mean_k = self.model.observations.data_k - local.residuals_k(state.features, state.spectra) + of_terms_k
        return abs(mean_k / local.exact_signal(self.values).data_k - 1).max()

    def _mismatch(self, linear_k, ahead, behind):
        """The worst reference's rms difference, as a fraction of the change."""
        observations = self.model.observations
        one_k, other_k = (self.local.exact_signal(self.values | values).data_k for values in (ahead, behind))
        exact = (one_k - other_k) / 2 / observations.noise_k
        error, size = (
            np.bincount(observations.reference, own**2) for own in (linear_k / observations.noise_k - exact, exact)
        )
        assert size.max() > 0, "it changes nothing"
        return float(np.sqrt(error / np.maximum(size, 1e-10 * size.max())).max())

    def _of_term(self, name):
        local, terms = self.local, self.local.terms
        log_scales, step = np.log([scale.median for scale in terms.scales]), np.zeros(terms.size)
        sigma = np.sqrt(terms.variance.at(log_scales))[terms.part[name]]
        step[terms.part[name]] = 1e-3 * sigma * self.rng.standard_normal(len(sigma))
        ahead, behind = local.term_values(self.amplitudes + np.array([step, -step]), np.array([log_scales] * 2))[name]
        return self._mismatch(terms.apply(step[None])[0], {name: ahead}, {name: behind})

    def _of_parameter(self, parameter):
        mean, parameters = self.local.mean, self.model.parameters
        part, step = parameters.part[parameter.role], np.zeros(parameters.size)
        step[part] = 1e-4 * parameters.prior_sigma[part] * self.rng.standard_normal(len(parameter.labels))
        values = self.local.best.values + np.array([step, -step])
        state = mean.state(mean.coordinates.theta(values))
        one_k, other_k = mean.signal(state.features, state.spectra)
        return self._mismatch((one_k - other_k) / 2, *map(parameters.named, values))

    def mismatches(self, kind):
        """For each unknown of an effect, along a random direction. Empty if the effect is off."""
        found = {}
        for effect in (effect for effect in self.model.effects if type(effect) is kind):
            found |= {term.name: self._of_term(term.name) for term in effect.terms(self.local.about) if term.size}
            found |= {own.variable.name: self._of_parameter(own) for own in effect.parameters() if len(own.labels)}
        return found
