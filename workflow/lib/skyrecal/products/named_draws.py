"""From draws of the forward model's amplitudes, by the names of their unknowns, to the variables of posterior.nc."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from skyrecal.arrays import Arrays, Floats, evenly
from skyrecal.data.pixels import Cells
from skyrecal.forward.calibration_effects import FIELD_LMAX, NOISE
from skyrecal.forward.fields import Samples, SkyField
from skyrecal.forward.model import ForwardModel
from skyrecal.forward.physics import SIDELOBE_SLOTS
from skyrecal.forward.reference_effects import SHARED_SLOTS, monopole_channels_mhz
from skyrecal.products.variables import Drawn
from skyrecal.sky.harmonics import real_harmonic_names
from skyrecal.solve.mode import centred_deviates
from skyrecal.solve.priors import Width

WidthDraws = Mapping[Width, Floats]
_MONOPOLE_CHANNELS = 256  # at most, that are reported
_FIELD_RMS = {"gain_field": "gain_field_rms", "offset_field_k": "offset_field_rms_k"}
_ERROR_RMS = {"correlated_error_fraction": "correlated_error_rms", "correlated_error_k": "correlated_error_rms_k"}


def gathered(parts: Iterable[tuple[str, Drawn]]) -> dict[str, Drawn]:
    by_variable: dict[str, list[Drawn]] = {}
    for variable, part in parts:
        by_variable.setdefault(variable, []).append(part)
    return {
        variable: Drawn(np.concatenate([own.labels for own in listed]), np.hstack([own.values for own in listed]))
        for variable, listed in by_variable.items()
    }


def unseen_modes(field: SkyField, widths: WidthDraws, count: int, rng: np.random.Generator) -> Floats:
    """Draws (draw, node) of the part of a rough field that no reference sees, from its prior."""
    assert field.roughness is not None and field.modes is not None
    unknowns = field.unknowns
    width = widths.get(unknowns.prior.width, unknowns.prior.width.usual) if unknowns.prior.width else 1.0
    axes = field.modes[:, : unknowns.size] / field.roughness[:, None]
    normal = centred_deviates(rng, count, len(axes))
    return (normal - normal @ axes @ axes.T) * field.roughness * np.reshape(width, (-1, 1))


def _reported(model: ForwardModel, values: Arrays, key: tuple[str, ...]) -> Iterator[tuple[str, Drawn]]:
    """The unknowns that are reported as they are, and that belong to these keys."""
    for name, unknowns in model.unknowns.items():
        if unknowns.variable and np.any(unknowns.prior.sigma) and unknowns.key.startswith(key) and name in values:
            yield unknowns.variable, Drawn(unknowns.labels, values[name])


def named_widths(widths: WidthDraws) -> dict[str, Drawn]:
    """The target's noise comes first, where `skyrecal draw` looks for it."""
    ordered = sorted(widths, key=lambda width: width.name != "target")
    return gathered((width.variable, Drawn([width.name], widths[width][:, None])) for width in ordered)


def target_draws(
    model: ForwardModel, cells: Cells, values: Arrays, widths: WidthDraws, rng: np.random.Generator
) -> dict[str, Drawn]:
    """What the recalibrated map needs. `gain` and `offset_k` are the zones' own."""
    problem = model.problem
    count = len(values["index"])
    drawn = {}
    if problem.gain.harmonic_lmax is None:
        drawn["gain"] = Drawn(problem.gain.zones.labels, np.exp(values["gain zones"] + values.get("common gain", 0.0)))
        inverse_gains = 1 / drawn["gain"].values
    else:
        coefficients = values["gain harmonics"] + np.eye(1, values["gain harmonics"].shape[1])
        drawn["gain_coefficient"] = Drawn(model.unknowns["gain harmonics"].labels, coefficients)
        inverse_gains = np.tile(1 / coefficients[:, :1], len(problem.gain.zones.labels))
    if problem.offset:
        drawn["offset_k"] = Drawn(problem.offset.zones.labels, values["offset zones"])
    for variable, own in gathered(_reported(model, values, ("gain.", "offset.", "target."))).items():
        if variable in _FIELD_RMS:  # in the order of the harmonics
            names = real_harmonic_names(FIELD_LMAX)[1:]
            column = {label: number for number, label in enumerate(own.labels)}
            own = Drawn(names, own.values[:, [column[name] for name in names]])
        drawn[variable] = own

    places = model.places
    (field,) = (own for own in (*model.sky_fields, *model.unseen_fields) if own.unknowns.name == NOISE)
    zone_sums = np.zeros((len(problem.gain.zones.labels), field.to_places.shape[1]))
    entries = field.to_places.tocoo()
    np.add.at(zone_sums, (places.gain_zone[entries.row], entries.col), entries.data * places.n_pixels[entries.row])
    nodes = field.at_nodes(values.get(NOISE, np.zeros((count, 0)))) + unseen_modes(field, widths, count, rng)
    sums_k = -nodes * (inverse_gains @ zone_sums)
    drawn["cell_noise_k"] = Drawn(np.arange(len(cells.group)), sums_k.astype(np.float32))
    return drawn | named_widths(widths)


def _error_rms(model: ForwardModel, values: Arrays) -> Iterator[tuple[str, Drawn]]:
    for key, variable in _ERROR_RMS.items():
        for number, data_set in enumerate(model.data_sets):
            if fields := [
                field for field in model.data_fields if (field.unknowns.key, field.reference) == (key, number)
            ]:
                amplitudes = np.hstack([values[field.unknowns.name] for field in fields])
                squares = ((amplitudes @ model.mean_square(fields)) * amplitudes).sum(axis=1, keepdims=True)
                yield variable, Drawn([data_set.reference.name], np.sqrt(squares))


def _with_shared_faults(model: ForwardModel, values: Arrays) -> Iterator[tuple[str, Drawn]]:
    """Each reference's own, and its part of those that they share."""
    for own in model.data_fields:
        if own.unknowns.variable and own.slot in SHARED_SLOTS:
            alike = (field for field in model.data_fields if (field.reference, field.slot) == (own.reference, own.slot))
            total = sum(values[field.unknowns.name] * model.data_bases[field][0] for field in alike)
            yield own.unknowns.variable, Drawn(own.unknowns.labels, np.asarray(total))


def effect_draws(model: ForwardModel, values: Arrays, of_target: dict[str, Drawn]) -> dict[str, Drawn]:
    drawn = {}
    for variable, of_rms in _FIELD_RMS.items():
        if variable in of_target:
            drawn[of_rms] = Drawn(["whole sky"], np.linalg.norm(of_target[variable].values, axis=1, keepdims=True))
    if lobes := of_target.get("target_sidelobe_coefficient"):
        drawn["target_sidelobe_share"] = Drawn(
            SIDELOBE_SLOTS, lobes.values / (1 + lobes.values.sum(axis=1, keepdims=True))
        )
    drawn |= {name: own for name, own in gathered(_reported(model, values, ("",))).items() if name not in of_target}
    drawn |= gathered([*_with_shared_faults(model, values), *_error_rms(model, values)])
    if scales := drawn.get("reference_scale"):
        drawn["reference_scale"] = Drawn(scales.labels, np.exp(scales.values))
    if "monopole" in values:
        every_mhz = monopole_channels_mhz(model.problem)
        some_mhz = every_mhz[evenly(len(every_mhz), _MONOPOLE_CHANNELS)]
        field = next(field for field in model.data_fields if field.unknowns.name == "monopole")
        drawn["monopole_k"] = Drawn(some_mhz.tolist(), values["monopole"] @ field.basis(Samples(some_mhz)).T)
    return drawn
