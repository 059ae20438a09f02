"""The effects that a fit leaves off. They join its model with priors of no width, which leaves the fit as it is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats, Ints
from skyrecal.data.observations import Observations
from skyrecal.data.problem import DriftScan, Problem, Reference
from skyrecal.forward import assemble, spectrum_effects
from skyrecal.forward.data_sets import DataSet, make_data_sets
from skyrecal.forward.fields import DataField, SkyField, Unknowns
from skyrecal.forward.model import ForwardModel
from skyrecal.forward.places import Places
from skyrecal.forward.reference_effects import is_shared_fault
from skyrecal.forward.seen_modes import sensitivity
from skyrecal.sky.bright_sources import BRIGHT_SOURCES
from skyrecal.sky.frames import rotation_matrix
from skyrecal.sky.pixels import evaluate, regrade
from skyrecal.sky.site import Ground, Ionosphere
from skyrecal.sky.spectra import kelvin_per_emission_measure
from skyrecal.solve.gaussian import Gaussian, LinearModel
from skyrecal.solve.mode import Posterior
from skyrecal.solve.priors import Prior, Priors

SUN = "drift_scan.sun_below_deg"
_LST_MEANS = "drift_scan.lst_width_h"
_OF_REFERENCES: dict[str, tuple[str, Any]] = {  # each key's attribute, and the value that is tried
    "scale_sigma": ("scale_sigma", 0.02),
    "zero_level_sigma_k": ("zero_level_sigma_k", 0.5),
    "correlated_error_fraction": ("correlated_error_fraction", 0.005),
    "beam.width_sigma": ("width_sigma", 0.03),
    "beam.pointing_sigma_deg": ("pointing_sigma_deg", 0.5),
    "beam.sidelobe_sigma": ("sidelobe_sigma", 0.03),
    "ground": ("ground", Ground(0.004, 0.007)),
    "ionosphere": ("ionosphere", Ionosphere(0.007, 0.01)),
}
_ADVICE: dict[str, Any] = {  # for the keys whose values are not plain numbers
    "ground": "{fraction: 0.004, fraction_sigma: 0.007}",
    "ionosphere": "{opacity: 0.007, opacity_sigma: 0.01}",
    "spectrum.free_free": True,
    "spectrum.bright_sources": True,
    "spectrum.background": True,
    "spectrum.model": "smooth",
    SUN: -5,
    _LST_MEANS: "HOURS",
}
_GAIN_FIELD_SIGMA = 0.03
_TARGET_SIDELOBE_SIGMA = 0.1
_MONOPOLE_SIGMA_K = 0.3
_HIGHEST_21_CM_MHZ = 250.0
_SUN_DATES = 48
_MOST_PATTERNS = 1200
_WIDEST_MEAN_H = 6.0
_COARSE_NSIDE = 32
_TEMPERATURE_SLOTS = ("ground_k", "electron_k")  # an effect that is off has these at their means, and all else at zero


@dataclass(frozen=True)
class Candidate:
    key: str
    value: Any  # to give the key
    amplitudes: Ints  # of the trial's model
    sigma: Floats  # of their prior, at its usual size
    mean: Floats  # of their prior, in those widths and from where they are now
    reference: Ints  # that each belongs to, or -1
    is_inferred: bool  # whether a fit would infer any of its sizes


@dataclass(frozen=True)
class Trial:
    model: ForwardModel
    gaussian: Gaussian
    candidates: list[Candidate]


def _with_errors(reference: Reference, is_survey: bool) -> Reference:
    """The errors of a survey's beam are not tried, since the target's own would mimic them."""
    changes = {}
    for key, (name, value) in _OF_REFERENCES.items():
        is_possible = isinstance(reference.data, DriftScan) or key not in ("ground", "ionosphere")
        if is_possible and not getattr(reference, name) and not (is_survey and key.startswith("beam.")):
            changes[name] = value
    for name, sigma in (("scale", "scale_sigma"), ("zero_level", "zero_level_sigma_k")):
        if sigma in changes:
            changes[f"{name}_per_channel"] = False
    return replace(reference, **changes) if changes else reference


def _thin_disc(problem: Problem, places: Places) -> Floats:
    """With no template of the emission measure to hand, a tenth of the plane's brightness stands in for one."""
    sine = evaluate(lambda vectors: vectors[2], places.target_nside, problem.target.frame, "G")
    thickness = max(np.radians(2.0), hp.nside2resol(places.target_nside))
    emission_k = 0.1 * places.pixel_sky_k * np.exp(-abs(sine) / thickness)
    return emission_k / kelvin_per_emission_measure(problem.target.frequency_mhz)


def _with_every_effect(model: ForwardModel) -> tuple[Problem, dict[str, Any]]:
    """And the values of the keys."""
    problem = model.problem
    spectrum = replace(
        problem.spectrum, background=True, bright_sources=problem.spectrum.bright_sources or BRIGHT_SOURCES
    )
    if spectrum.emission_measure is None:
        spectrum = replace(spectrum, emission_measure=_thin_disc(problem, model.places))
    if not spectrum.monopole_sigma_k and min(own.channels_mhz[0] for own in problem.references) < _HIGHEST_21_CM_MHZ:
        spectrum = replace(spectrum, monopole_sigma_k=_MONOPOLE_SIGMA_K, monopole_range_mhz=(0.0, _HIGHEST_21_CM_MHZ))
    references = tuple(_with_errors(own.reference, own.survey_pixel is not None) for own in model.data_sets)
    problem = replace(problem, spectrum=spectrum, references=references)

    offset_sigma_k = float(f"{0.04 * model.places.median_k:.1g}")
    if problem.gain.harmonic_lmax is None:
        problem = replace(
            problem,
            target=replace(problem.target, sidelobe_sigma=problem.target.sidelobe_sigma or _TARGET_SIDELOBE_SIGMA),
            gain=replace(problem.gain, field_sigma=problem.gain.field_sigma or _GAIN_FIELD_SIGMA),
            offset=problem.offset
            and replace(problem.offset, field_sigma_k=problem.offset.field_sigma_k or offset_sigma_k),
        )
    values = {key: value for key, (_, value) in _OF_REFERENCES.items()} | _ADVICE
    values |= {"gain.field_sigma": _GAIN_FIELD_SIGMA, "offset.field_sigma_k": offset_sigma_k}
    return problem, values | {
        "target.sidelobe_sigma": _TARGET_SIDELOBE_SIGMA,
        "spectrum.monopole_sigma_k": _MONOPOLE_SIGMA_K,
    }


def _free_spectrum(model: ForwardModel, observations: Observations) -> Iterator[SkyField]:
    """What `smooth` has, beyond `fixed` or `zones`."""
    smooth = replace(
        model.problem, spectrum=replace(model.problem.spectrum, model="smooth", zones=None, index=0.0, curvature=0.0)
    )
    seen = sensitivity(model.data_sets, model.places.patches.sky_k)
    variations = spectrum_effects.variations(smooth, model.places, seen, observations.cell_nside)
    renamed: dict[str, Unknowns] = {}
    for field in (*spectrum_effects.mean_spectrum(smooth, model.places), *variations):
        name = f"smooth: {field.unknowns.name}"
        yield replace(
            field, unknowns=renamed.setdefault(name, replace(field.unknowns, name=name, key="spectrum.model"))
        )


def _fixed_field(number: int, name: str, key: str, slot: str, prior: Prior, basis: Floats) -> DataField:
    return DataField(Unknowns(name, key, range(basis.shape[1]), prior, reference=number), slot, number, lambda _: basis)


def _scan_faults(model: ForwardModel, number: int, data_set: DataSet) -> Iterator[DataField]:
    """These are never fitted: the quiet Sun at some dates, and rows that are means but are stated as instants."""
    scan = data_set.reference.data
    assert isinstance(scan, DriftScan)
    table = data_set.tiles[0].table
    rows = np.concatenate([tile.rows for tile in data_set.tiles])
    nside = min(_COARSE_NSIDE, model.places.target_nside)
    instants = table.respond(nside, data_set.reference.beam)
    if scan.sun_may_be_up:
        on_ecliptic = hp.ang2vec(np.arange(_SUN_DATES) * 360 / _SUN_DATES, np.zeros(_SUN_DATES), lonlat=True)
        seen = instants.points(on_ecliptic @ rotation_matrix("E", model.problem.target.frame).T)[rows]
        # After Benz 2009: its flux density grows about as frequency^2 up to 350 MHz, and as frequency^0.56 above.
        flux_k_sr = 63.0 * np.maximum(data_set.samples.frequency_mhz / 350, 1.0) ** -1.44
        sun_k = seen * flux_k_sr[:, None] / hp.nside2pixarea(nside)
        yield _fixed_field(number, f"Sun {number}", SUN, "monopole_k", Prior(0.3, mean=1.0), sun_k)
    if not np.any(scan.lst_width_h):
        times_h = np.unique(scan.lst_h % 24)
        width_h = min(float(np.median(np.diff(times_h, append=times_h[0] + 24))), _WIDEST_MEAN_H)
        own = table.respond.keywords["scan"]  # type: ignore[attr-defined]
        means = table.respond(nside, data_set.reference.beam, scan=replace(own, lst_width_h=width_h))
        sky_k = regrade(model.places.pixel_sky_k, nside)[:, None]
        change = np.log(means.apply(sky_k) / instants.apply(sky_k))[rows]
        yield _fixed_field(number, f"means {number}", _LST_MEANS, "ln_data", Prior(1.0), change)


def _strongest(field: DataField, data_sets: Sequence[DataSet]) -> DataField:
    """With many references, only the strongest patterns of each one's drifts can be afforded."""
    count = _MOST_PATTERNS // len(data_sets)
    if not field.unknowns.prior.width or field.unknowns.size <= count:
        return field
    kept = np.argsort(-np.linalg.norm(field.basis(data_sets[field.reference].samples), axis=0))[:count]
    return replace(field, unknowns=replace(field.unknowns, labels=kept), basis=lambda at: field.basis(at)[:, kept])


def _trial_model(model: ForwardModel, observations: Observations, problem: Problem) -> ForwardModel:
    data_sets = list(make_data_sets(problem, observations, model.places, model.data_sets))
    plain = () if problem.start else assemble.plain_sky_fields(problem, model.places, Prior())
    fields: list[SkyField | DataField] = [*model.sky_fields]
    fields += [field for field in plain if field.unknowns.name not in model.unknowns]
    if problem.spectrum.model != "smooth":
        fields += _free_spectrum(model, observations)
    # The advice is for each reference on its own evidence, so they share no new faults.
    fields += [
        field if field.unknowns.name in model.unknowns else _strongest(field, data_sets)
        for field in assemble.data_fields(problem, data_sets)
        if not is_shared_fault(field)
    ]
    fields += [field for field in model.data_fields if is_shared_fault(field)]
    for number, data_set in enumerate(data_sets):
        if data_set.samples.lst_h is not None:
            fields += _scan_faults(model, number, data_set)
    return ForwardModel(problem, model.places, data_sets, fields, model.scatters)


def make_trial(model: ForwardModel, observations: Observations, posterior: Posterior) -> Trial:
    problem, values = _with_every_effect(model)
    trial = _trial_model(model, observations, problem)
    usual_sigma = trial.priors.sigma_at(trial.priors.usual_widths)
    at_means = {field.unknowns.name for field in trial.data_fields if field.slot in _TEMPERATURE_SLOTS}
    origin = np.zeros(len(usual_sigma))
    priors = []
    off: dict[str, list[Unknowns]] = {}
    for name, unknowns in trial.unknowns.items():
        fitted = model.unknowns.get(name)
        origin[trial.part[name]] = (
            posterior.mean[model.part[name]] if fitted else unknowns.prior.mean * (name in at_means)
        )
        priors.append(fitted.prior if fitted else Prior(0.0, origin[trial.part[name]]))
        if np.any(unknowns.prior.sigma) and not np.any(priors[-1].sigma):
            off.setdefault(unknowns.key, []).append(unknowns)

    pairs = zip(trial.linearise(origin), posterior.gaussian.model.blocks, strict=True)
    blocks = [block.with_extra(fitted_block.extra_variance) for block, fitted_block in pairs]
    linear = LinearModel(Priors(priors, trial.priors.sizes, trial.priors.local), blocks, origin, np.zeros(len(origin)))
    gaussian = Gaussian(linear, posterior.gaussian.widths)
    candidates = []
    for key, listed in off.items():
        own = np.r_[tuple(trial.part[unknowns.name] for unknowns in listed)].astype(int)
        owners = [-1 if unknowns.reference is None else unknowns.reference for unknowns in listed]
        reference = np.repeat(owners, [unknowns.size for unknowns in listed])
        mean = (trial.priors.mean - origin)[own] / usual_sigma[own]
        is_inferred = any(unknowns.prior.width for unknowns in listed)
        candidates.append(Candidate(key, values[key], own, usual_sigma[own], mean, reference, is_inferred))
    return Trial(trial, gaussian.with_volume_slope(gaussian.influence[0]), candidates)
