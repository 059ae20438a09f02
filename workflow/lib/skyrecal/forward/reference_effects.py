"""The unknowns of each reference, as fields on its data."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import interpolate, special

from skyrecal.arrays import Floats, evenly
from skyrecal.data.narrow_response import is_narrow
from skyrecal.data.problem import Problem, Reference
from skyrecal.errors import InputError
from skyrecal.forward.bases import (
    CONTRAST_MULTIPOLES,
    LEAST_VARIANCE,
    SCALES,
    daily_function,
    harmonics,
    smooth_function,
    width_bounds,
)
from skyrecal.forward.data_sets import DataSet
from skyrecal.forward.fields import DataField, Samples, Unknowns
from skyrecal.forward.physics import CONTRAST_SLOTS, SIDELOBE_SLOTS
from skyrecal.sky.distorted_beams import has_no_sidelobes
from skyrecal.solve.priors import Prior, Width

Pattern = Callable[[Samples], Floats]

WIDENING = "error_widening"  # the variable of the widths that give a stated error heavy tails
SHARED_SLOTS = (*SIDELOBE_SLOTS, "opacity", "ground_fraction")
_MEAN_OF_POSITIVE = np.sqrt(2 / np.pi)  # over their rms
_DRIFT_LENGTHS = {1.0: 0.35, 3.0: 0.7}  # in hours of LST, and in ln(frequency)
_MAP_LENGTH = 0.7  # in ln(frequency)
_DECLINATION_LENGTH_DEG = 5.0
_ADDED_LMAX = 6  # baselines and ground pickup are smoother than gains
_MONOPOLE_LENGTH = 0.25  # in ln(frequency): the correlation falls by a factor e over this
_MONOPOLE_NODES = 64


def _constant(value: float, samples: Samples) -> Floats:
    return np.full((len(samples.frequency_mhz), 1), value)


def _in_channels(channels_mhz: Floats, samples: Samples) -> Floats:
    return np.equal.outer(samples.frequency_mhz, channels_mhz).astype(float)


def constant(number: int, name: str, key: str, slot: str, variable: str, prior: Prior, label: str = "") -> DataField:
    """One unknown of reference `number`, which is the same in all its data."""
    unknowns = Unknowns(f"{name}: {slot}", key, [f"{name} {label}".rstrip()], prior, variable, number)
    return DataField(unknowns, slot, number, partial(_constant, 1.0))


def _with_tails(reference: Reference, key: str, prior: Prior) -> Prior:
    if not reference.may_conflict or not prior.sigma:
        return prior
    return replace(prior, width=Width(f"{reference.name}: {key}", 1.0, WIDENING, bounds=(1.0, np.inf)))


def receiver(number: int, reference: Reference) -> Iterator[DataField]:
    """The scale and the zero level are there even if they are known, as priors of no width."""
    scale = Prior(reference.scale_sigma / reference.scale, np.log(reference.scale))
    zero_level = Prior(reference.zero_level_sigma_k, reference.zero_level_k)
    for key, slot, variable, prior, is_per_channel in (
        ("scale_sigma", "ln_data", "reference_scale", scale, reference.scale_per_channel),
        ("zero_level_sigma_k", "added_data_k", "zero_level_k", zero_level, reference.zero_level_per_channel),
    ):
        prior = _with_tails(reference, key, prior)
        if is_per_channel and prior.sigma:
            labels = [f"{reference.name} {frequency_mhz:.10g} MHz" for frequency_mhz in reference.channels_mhz]
            unknowns = Unknowns(f"{reference.name}: {slot}", key, labels, prior, variable, number)
            yield DataField(unknowns, slot, number, partial(_in_channels, reference.channels_mhz))
        else:
            yield constant(number, reference.name, key, slot, variable, prior)


def _is_radiometer(reference: Reference) -> bool:
    """A narrow beam is a survey's, whose scale already allows for its usual sidelobes."""
    return not is_narrow(reference.beam, reference.channels_mhz[0])


def lobe_prior(sidelobe_sigma: float, has_none: bool) -> Prior:
    """Of each lobe's share. If the stated beam has none, as a Gaussian, the real one can only have more."""
    count = len(SIDELOBE_SLOTS)
    return Prior(sidelobe_sigma / np.sqrt(count), has_none * _MEAN_OF_POSITIVE * sidelobe_sigma / count)


def _sidelobes(number: int, reference: Reference) -> Iterator[DataField]:
    """Calibrators measure the total outside the main beam. A halo around it holds what the lobes leave of that."""
    prior = lobe_prior(reference.sidelobe_sigma, has_no_sidelobes(reference.beam) and _is_radiometer(reference))
    prior = _with_tails(reference, "beam.sidelobe_sigma", prior)
    for slot in SIDELOBE_SLOTS if reference.sidelobe_sigma else ():
        yield (lobe := constant(number, reference.name, "beam.sidelobe_sigma", slot, "sidelobe_share", prior, slot))
        if reference.calibrator_flux_sigma:
            yield replace(lobe, slot="halo", basis=partial(_constant, -1.0))
    if reference.calibrator_flux_sigma:
        prior = Prior(reference.calibrator_flux_sigma, 1 - reference.calibrator_flux)
        yield constant(number, reference.name, "beam.calibrator_flux_sigma", "halo", "outside_main_beam", prior)


def beam_and_site(number: int, reference: Reference) -> Iterator[DataField]:
    own = partial(constant, number, reference.name)
    if reference.width_sigma:
        yield own("beam.width_sigma", "stretch", "beam_stretch", Prior(reference.width_sigma))
    for direction in ("north", "east") if reference.pointing_sigma_deg else ():
        prior = Prior(reference.pointing_sigma_deg)
        yield own("beam.pointing_sigma_deg", f"{direction}_deg", "beam_pointing_deg", prior, direction)
    yield from _sidelobes(number, reference)
    if air := reference.ionosphere:
        yield own("ionosphere", "opacity", "ionosphere_opacity", Prior(air.opacity_sigma, air.opacity))
        yield own(
            "ionosphere", "electron_k", "ionosphere_temperature_k", Prior(air.temperature_sigma_k, air.temperature_k)
        )
    if ground := reference.ground:
        yield own("ground", "ground_fraction", "ground_fraction", Prior(ground.fraction_sigma, ground.fraction))
        yield own("ground", "ground_k", "ground_temperature_k", Prior(ground.temperature_sigma_k, ground.temperature_k))


def shared_faults(data_sets: Sequence[DataSet]) -> Iterator[DataField]:
    """Far sidelobes, the ground and the ionosphere each have one sign, so they do not average away over many sites.

    The sites share an error that is as large as the mean of each fault would grow if its prior were cut off at zero.
    """
    sigmas: dict[tuple[str, str], dict[int, float]] = {}
    for number, data_set in enumerate(data_sets):
        for key, slot, mean, sigma in _faults_of_one_sign(data_set.reference):
            if sigma:
                growth = _MEAN_OF_POSITIVE / special.erfcx(-mean / sigma / np.sqrt(2))
                sigmas.setdefault((key, slot), {})[number] = sigma * growth
    for (key, slot), own in sigmas.items():
        unknowns = Unknowns(f"shared fault: {slot}", key, [slot], Prior())
        for number, sigma in own.items() if len(own) > 1 else ():
            yield DataField(unknowns, slot, number, partial(_constant, sigma))


def is_shared_fault(field: DataField) -> bool:
    return field.slot in SHARED_SLOTS and field.unknowns.reference is None


def _faults_of_one_sign(reference: Reference) -> Iterator[tuple[str, str, float, float]]:
    """Each with its key, its slot, and its stated mean and width."""
    for slot in SIDELOBE_SLOTS if _is_radiometer(reference) else ():
        yield "beam.sidelobe_sigma", slot, 0.0, reference.sidelobe_sigma / np.sqrt(len(SIDELOBE_SLOTS))
    if air := reference.ionosphere:
        yield "ionosphere", "opacity", air.opacity, air.opacity_sigma
    if ground := reference.ground:
        yield "ground", "ground_fraction", ground.fraction, ground.fraction_sigma


def _harmonics(lowest: int, highest: int, samples: Samples) -> Floats:
    assert samples.vectors is not None
    return harmonics(samples.vectors, lowest, highest)


def _by_declination(samples: Samples) -> Floats:
    assert samples.vectors is not None
    modes_at = smooth_function(np.array([-90.0, 90.0]), _DECLINATION_LENGTH_DEG)
    return modes_at(np.degrees(np.arcsin(samples.vectors[:, 2].clip(-1, 1))))


def _smooth_patterns(samples: Samples, slot: str) -> dict[str, tuple[Pattern, float]]:
    """By name, each with its correlation length in ln(frequency)."""
    if samples.lst_h is not None:
        daily = {hours: daily_function(samples.lst_h, hours) for hours in _DRIFT_LENGTHS}
        return {
            f"{hours:g} h": (lambda at, hours=hours: daily[hours](at.lst_h), length)  # type: ignore[misc]
            for hours, length in _DRIFT_LENGTHS.items()
        }
    patterns: dict[str, Pattern] = {name: partial(_harmonics, *multipoles) for name, multipoles in SCALES.items()}
    if slot == "added_data_k":
        patterns["small scales"] = partial(_harmonics, 4, _ADDED_LMAX)
    else:
        patterns["declination"] = _by_declination
    return {name: (pattern, _MAP_LENGTH) for name, pattern in patterns.items()}


def _without_mean(pattern: Pattern, length: float, data: Samples) -> Pattern:
    """The pattern times smooth spectra, less its mean over the data, which would override the scale and zero level."""
    spectra = smooth_function(np.log(data.frequency_mhz), length)

    variances = np.outer(*((modes**2).mean(axis=0) for modes in (pattern(data), spectra(np.log(data.frequency_mhz)))))
    of_pattern, of_spectrum = np.nonzero(variances > LEAST_VARIANCE * variances.max())

    def product(at: Samples) -> Floats:
        return pattern(at)[:, of_pattern] * spectra(np.log(at.frequency_mhz))[:, of_spectrum]

    mean = product(data).mean(axis=0)
    return lambda at: product(at) - mean


def correlated_errors(number: int, data_set: DataSet) -> Iterator[DataField]:
    reference = data_set.reference
    bounds = width_bounds(data_set.survey_pixel is not None)
    for key, slot in (("correlated_error_fraction", "ln_data"), ("correlated_error_k", "added_data_k")):
        rms = getattr(reference, key)
        patterns = _smooth_patterns(data_set.samples, slot) if rms else {}
        for name, (pattern, length) in patterns.items():
            basis = _without_mean(pattern, length, data_set.samples)
            width = Width(f"{reference.name}: {key}, {name}", rms / np.sqrt(len(patterns)), bounds=bounds)
            prior = Prior(width.usual) if reference.correlated_errors_known else Prior(width=width)
            labels = range(basis(data_set.samples).shape[1])
            yield DataField(Unknowns(width.name, key, labels, prior, reference=number), slot, number, basis)


def uneven_contrast(number: int, data_set: DataSet) -> Iterator[DataField]:
    """A survey's beam and baselines change over the sky, and with them the strength of its structure.

    Without the broad part, errors of gain and of zero level would grow and cancel to stand for it, and the survey would
    seem to say little of the sky's level.
    """
    reference = data_set.reference
    basis = partial(_harmonics, *CONTRAST_MULTIPOLES)
    for slot in CONTRAST_SLOTS if data_set.is_rough_survey and reference.sidelobe_sigma else ():
        width = Width(f"{reference.name}: {slot}", reference.sidelobe_sigma / 2, bounds=width_bounds(True))
        labels = range(basis(data_set.samples).shape[1])
        unknowns = Unknowns(width.name, "beam.sidelobe_sigma", labels, Prior(width=width), reference=number)
        yield DataField(unknowns, slot, number, basis)


def monopole_channels_mhz(problem: Problem) -> Floats:
    lowest_mhz, highest_mhz = problem.spectrum.monopole_range_mhz or (0.0, np.inf)
    every_mhz = np.unique(np.concatenate([reference.channels_mhz for reference in problem.references]))
    if not len(inside_mhz := every_mhz[(every_mhz >= lowest_mhz) & (every_mhz <= highest_mhz)]):
        raise InputError("spectrum.monopole_range_mhz: holds no channel. It should be [lowest, highest]")
    return inside_mhz


def monopole(problem: Problem) -> Iterator[DataField]:
    """A spectrum that is common to the whole sky, such as the 21 cm signal. It is not in the target or the sky model.

    Its prior is rough, so that a sharp edge costs little, and correlated, so that a broad trough costs little too.
    """
    if not problem.spectrum.monopole_sigma_k:
        return
    every = np.log(monopole_channels_mhz(problem))
    # Channels that all but coincide share a node, or a spline through them would swing.
    distinct = every[np.unique(np.round((every - every[0]) / 0.002), return_index=True)[1]]
    nodes = distinct[evenly(len(distinct), _MONOPOLE_NODES)]
    root = np.linalg.cholesky(np.exp(-abs(nodes - nodes[:, None]) / _MONOPOLE_LENGTH))
    spline = interpolate.make_interp_spline(nodes, root, k=3 if len(distinct) > len(nodes) else min(1, len(nodes) - 1))

    def basis(samples: Samples) -> Floats:
        x = np.log(samples.frequency_mhz)
        return spline(x.clip(nodes[0], nodes[-1])) * ((x >= every[0]) & (x <= every[-1]))[:, None]

    unknowns = Unknowns(
        "monopole", "spectrum.monopole_sigma_k", range(len(nodes)), Prior(problem.spectrum.monopole_sigma_k)
    )
    for number in range(len(problem.references)):
        yield DataField(unknowns, "monopole_k", number, basis)
