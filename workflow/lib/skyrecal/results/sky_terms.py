"""A fit's joint draws as the terms of a sky model: each a template, times a field on some nodes, times a spectrum."""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, sparse

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.data.cells import offset_zone, relabel, spectral_zone
from skyrecal.data.inputs import target_cmb_k
from skyrecal.effects.grids import Grid
from skyrecal.effects.target_fields import target_fields
from skyrecal.model.local_model import LocalModel
from skyrecal.model.pixel_posterior import pixel_moments, zone_gains
from skyrecal.results.draws import JointDraws
from skyrecal.results.patches import Patches, one_hot
from skyrecal.results.sky_layers import SkyLayer, sky_layers
from skyrecal.results.sky_model import SkyTerms
from skyrecal.sky.harmonics import real_harmonic_sum
from skyrecal.sky.pixels import change_frame, nearest
from skyrecal.sky.spectra import power_law

_FIELD_NSIDE = 16  # of the nodes that carry a smooth calibration's errors
_ORDERS = 5  # of the series in x for the departure of a zone's spectrum from its best fit
_MOST_VALUES = 10_000_000  # in all the stored draws together
_MARGIN = 0.3  # in ln(frequency): the factor keeps its fitted form so far beyond the band
_FAINTEST_MODE, _MOST_MODES = 1e-6, 16  # of its logarithm


@dataclass(frozen=True)
class _Layer:
    """Some of the columns: the node of each, and its spectral zone if it has only one."""

    columns: Ints
    node: Ints
    zone: Ints


class _Collection:
    """The terms so far. The first spectra are each zone's best fit times 1, x, x^2 and so on."""

    def __init__(self, patches: Patches, zone: Ints, spectra: list[Floats], weights: Floats) -> None:
        self.patches, self.zone, self.spectra, self.weights = patches, zone, spectra, weights
        self.scatter_column = np.full(len(zone), -1)
        self._parts: dict[str, list[Floats | Ints]] = {}
        self._n_columns = 0

    def _append(self, **parts: Floats | Ints) -> None:
        for name, values in parts.items():
            self._parts.setdefault(name, []).append(values)

    def layer(self, template_k: Floats, nodes: sparse.csr_array, *, zoned: bool = False) -> _Layer:
        entries = sparse.vstack([sparse.diags_array(own) @ nodes for own in self.patches.line(template_k)], "coo")
        entries.eliminate_zeros()
        n_zones, zone = self.zone.max() + 1, zoned * self.zone[entries.row % len(self.zone)]
        pairs, column = relabel(entries.col.astype(np.int64) * n_zones + zone)
        first, self._n_columns = self._n_columns, self._n_columns + len(pairs)
        self._append(
            loading_row=entries.row, loading_column=first + column, loading_value=entries.data.astype(np.float32)
        )
        return _Layer(first + np.arange(len(pairs)), *np.divmod(pairs, n_zones))

    def add(self, layer: _Layer, values: Floats, spectrum: Ints | int, scatter: Floats | float = 0.0) -> None:
        """`values` has shape (draw, column)."""
        self._append(
            amplitude_column=layer.columns,
            amplitude_spectrum=np.broadcast_to(spectrum, len(layer.node)),
            amplitude_scatter=np.broadcast_to(scatter, len(layer.node)),
            amplitude_mean=self.weights @ values,
            deviations=(values - values.mean(axis=0)).astype(np.float32),
        )

    def add_zoned(self, template_k: Floats, nodes: sparse.csr_array, values: Floats, series: Floats) -> None:
        """A part of the sky that follows the spectrum of its zone in each draw."""
        layer = self.layer(template_k, nodes, zoned=True)
        for order, factor in enumerate(series):
            self.add(layer, values[:, layer.node] * factor[:, layer.zone], order * factor.shape[1] + layer.zone)

    def arrays(self) -> Arrays:
        return {name: np.concatenate(parts, axis=-1) for name, parts in self._parts.items()}


def _mean_weights(some: Arrays, every: Arrays) -> Floats:
    """Weights with which some draws have the means of them all, in the directions that vary the most.

    The gains trade against the spectra, so the two means must come from the same draws.
    """
    scales = {name: own.std(axis=0).max() + 1e-300 for name, own in some.items()}
    steps = np.hstack([(own - every[name].mean(axis=0)) / scales[name] for name, own in some.items()])
    centred = steps - steps.mean(axis=0)
    variance, modes = (own[..., -(len(steps) // 4) :] for own in np.linalg.eigh(centred @ centred.T))
    kept = variance > 1e-6 * len(steps)
    return 1 / len(steps) - modes[:, kept] @ (modes[:, kept].T @ centred @ steps.mean(axis=0) / variance[kept])


def _zone_spectra(local: LocalModel, joint: JointDraws, x: Floats) -> tuple[Floats, Floats]:
    """The best fit's spectra, and each draw's over them, as a series in x of shape (order, draw, zone)."""
    signal, part = local.fitted_sky, local.mean.part
    best, steps = [signal.index, signal.curvature], np.zeros((2, len(joint.values), len(signal.index)))
    for number, own in enumerate((part["index"], part["curvature"])):
        if own.stop > own.start:
            best[number], steps[number] = local.best.values[own], joint.values[:, own] - local.best.values[own]
    series = [0 * steps[0], 1 + 0 * steps[0]]
    for order in range(1, _ORDERS if local.mean.free_spectra else 1):
        series.append((steps[0] * series[-1] + 2 * steps[1] * series[-2]) / order)
    return power_law(x, *best), np.array(series[1:])


def _add_calibration(
    terms: _Collection, local: LocalModel, joint: JointDraws, fields: Arrays, series: Floats, cell: Ints
) -> Floats:
    """The departures of the recalibrated target from its mean. Returns each pixel's noise."""
    problem, part, patches, every = local.mean.problem, local.mean.part, terms.patches, slice(None)
    gains, offsets_k = joint.values[:, part["gain"]], joint.values[:, part["offset"]]
    zone, nside = problem.gain.zones.index, min(_FIELD_NSIDE, patches.nside)
    smooth = patches.interpolation(nside)

    def add(template_k: Floats, nodes: sparse.csr_array, values: Floats, orders: int) -> None:
        terms.add_zoned(np.where(cell >= 0, template_k, 0.0), nodes, values - terms.weights @ values, series[:orders])

    if problem.gain.harmonic_lmax is None:
        nodes, inverse_gains = one_hot(zone[patches.member]), 1 / gains
        inverse_gain = inverse_gains.mean(axis=0)[zone]
        if local.mean.is_linear:  # as in the fit, or a draw would miss precise references at second order
            inverse_gains = np.log(inverse_gains) / local.best.values[part["gain"]]
            gains = local.best.values[None, part["gain"]]
    else:
        nodes, inverse_gains = smooth, 1 / real_harmonic_sum(nside, gains, every)
        inverse_gain = 1 / real_harmonic_sum(local.model.inputs.nside, gains.mean(axis=0), every)
    offset_k: Floats | float = 0.0
    if problem.offset:
        # h (d - o) departs from its mean by (d - mean o) dh - h do, with no term left out.
        own = offset_zone(problem, np.arange(len(cell)))
        mean_k = terms.weights @ offsets_k
        pairs, pair = np.unique(np.array([zone, own])[:, patches.member].clip(0), axis=1, return_inverse=True)
        steps_k = (offsets_k - mean_k)[:, pairs[1]] / zone_gains(problem, gains)[:, pairs[0]]
        add(-np.ones(len(cell)), one_hot(pair.ravel()), steps_k, 3)
        offset_k = mean_k[own]
    sky_k, variance = pixel_moments(problem, inverse_gain, offset_k, every)
    slope_k = (pixel_moments(problem, 1.001 * inverse_gain, offset_k, every)[0] - sky_k) / (0.001 * inverse_gain)
    add(slope_k, nodes, inverse_gains, 3)
    for effect in target_fields(local.model.effects):
        slope_k = effect.sky_slope(local.about.signal("target"))
        for fine, patterns in effect.factored(nside):
            is_uniform = not np.ptp(patterns, axis=0).any()
            at_nodes = fields[effect.name] @ patterns[: 1 if is_uniform else None].T
            add(slope_k * fine, one_hot(0 * patches.parent) if is_uniform else smooth, at_nodes, 1)
    variance = np.where(cell >= 0, variance, 0.0)
    share = variance / np.bincount(cell + 1, variance).clip(1e-300)[cell + 1]
    add(share, one_hot(cell[patches.member]), joint.cell_noise_k, 1)
    return np.sqrt(variance * np.mean([local.noise_scale(own) ** 2 for own in joint.log_scales]))


def _add_second_order(terms: _Collection, local: LocalModel, draws: Floats, x: Floats, f: Floats) -> None:
    """The mean of the recalibrated map exceeds the map at the mean of the logarithms, since the gain is uncertain.

    Where the references hold the sky there is no such excess, so it fades on the way to the nearest of them.
    """
    problem = local.mean.problem
    part = local.mean.part
    inverse_gains = 1 / draws[:, part["gain"]]
    offsets_k = draws[:, part["offset"]] if problem.offset else np.zeros((len(draws), 1))
    zone = problem.gain.zones.index
    offset = offset_zone(problem, np.arange(len(zone)))
    typical = np.exp(np.log(inverse_gains).mean(axis=0))
    products_k = inverse_gains.T @ offsets_k / len(draws) - np.outer(typical, offsets_k.mean(axis=0))
    excess_k = (inverse_gains.mean(axis=0) - typical)[zone] * problem.target.temperature_k - products_k[zone, offset]
    layer = terms.layer(np.nan_to_num(excess_k), one_hot(0 * terms.patches.parent))
    terms.add(layer, np.ones((len(terms.weights), len(layer.node))), len(terms.spectra))
    length = max(abs(local.model.observations.log_frequency).min() / 2, _MARGIN)
    terms.spectra.append(f[0] * np.expm1(-((x / length) ** 2)))


def _nodes(patches: Patches, layer: SkyLayer) -> sparse.csr_array:
    """From the field's nodes to the patches."""
    grid = layer.field.grid
    if grid.position is not None or grid.levels is not None:
        return patches.averaged(layer.to_pixels, layer.template_k)
    if not grid.nside:
        return one_hot(0 * patches.parent)
    nodes = patches.interpolation(grid.nside)
    if layer.field.is_local:  # these nodes are independent, so a plain mean would be too sure of itself between them
        return sparse.csr_array(nodes / np.sqrt(nodes.power(2).sum(axis=1))[:, None])
    return nodes


def _add_fields(terms: _Collection, local: LocalModel, joint: JointDraws, fields: Arrays, x: Floats, f: Floats) -> None:
    """What the effects add to the zones' spectra."""
    scales = dict(zip(local.terms.scales, np.exp(joint.log_scales.T[..., None]), strict=True))
    layers = dict[tuple[int, Grid], _Layer]()
    for own in sky_layers(local, fields):
        field = own.field
        if (key := (id(own.component.map_k), field.grid)) not in layers:
            layers[key] = terms.layer(own.template_k, _nodes(terms.patches, own))
        layer = layers[key]
        scatter = np.zeros(field.grid.size)
        is_finest = field.is_local or not local.model.observations.has_surveys
        is_whole_sky = own.component.map_k is local.model.inputs.rough_sky_k and field.grid.nside
        if field.prior and field.prior.independent and is_finest and is_whole_sky:
            # No reference sees inside a cell. Its parts are taken to differ as much as neighbouring cells do.
            (independent,) = field.prior.independent
            scatter += field.factor * np.sqrt(field.prior.variances(scales)[1].mean() / independent.base)
            terms.scatter_column = layer.columns[np.searchsorted(layer.node, terms.patches.cell(field.grid.nside))]
        terms.add(layer, own.values[:, layer.node], len(terms.spectra), scatter[layer.node])
        terms.spectra.append(own.component.spectrum(x, f))


def _log_factor(local: LocalModel, x: Floats) -> tuple[Floats, Floats]:
    """The logarithm of the best fit's factor, as maps (pixel, mode) times spectra (mode, frequency).

    Outside the band it goes on as a power law, where a polynomial would soon be absurd.
    """
    measured = np.append(local.model.observations.log_frequency, 0.0)
    inside = x[(x > measured.min() - _MARGIN) & (x < measured.max() + _MARGIN)]
    logarithm = np.log(local.fitted_sky.factor(local.model.inputs, inside))
    squares, modes = np.linalg.eigh(logarithm.T @ logarithm / len(logarithm))
    modes = modes[:, squares > _FAINTEST_MODE**2][:, -_MOST_MODES:]
    return logarithm @ modes, interpolate.make_interp_spline(inside, modes, k=1)(x).T


def sky_terms(
    local: LocalModel, joint: JointDraws, fields: Arrays, draws: Arrays, temperature_k: Floats, *, errors: bool
) -> SkyTerms:
    """`fields` holds the whole fields of the joint draws. `draws` and `temperature_k` are those of all the chains."""
    model, problem, target = local.model, local.model.problem, local.model.problem.target
    sky_k = np.where(np.isnan(temperature_k), model.inputs.rough_sky_k, temperature_k - target_cmb_k(problem))
    brightness_k = np.maximum(sky_k, 1e-3 * np.median(model.inputs.rough_sky_k)).astype(np.float32).astype(float)
    pixels, cell = np.arange(len(sky_k)), np.full(len(sky_k), -1, np.int32)
    cell[local.mean.cells.pixels], zone = local.mean.cells.of_pixel, spectral_zone(problem, pixels)
    labels = [np.sign(cell + 1), problem.gain.zones.index, offset_zone(problem, pixels), zone]
    patches = Patches(brightness_k, labels, model.observations.cell_nside)

    frequency_mhz = np.geomspace(1, 1e5, 241)
    x = np.log(frequency_mhz / target.frequency_mhz)
    f, series = _zone_spectra(local, joint, x)
    some = model.parameters.named(joint.values) | {own.name: fields[own.name] for own in target_fields(model.effects)}
    spectra = [own * x**order for order in range(len(series)) for own in f]
    terms = _Collection(patches, zone[patches.member], spectra, _mean_weights(some, draws))
    terms.add_zoned(sky_k, one_hot(0 * patches.parent), np.ones((len(joint.values), 1)), series)
    noise_k = _add_calibration(terms, local, joint, fields, series, cell)
    _add_fields(terms, local, joint, fields, x, f)

    if local.mean.is_linear and problem.gain.harmonic_lmax is None and not problem.sky_prior:
        _add_second_order(terms, local, np.hstack([draws[own.variable.name] for own in model.parameters.sampled]), x, f)

    arrays = terms.arrays()
    if local.mean.is_linear:
        maps, spectra_of_maps = _log_factor(local, x)
        arrays["exponent_map"] = maps[model.inputs.factor_pixel[patches.member]].astype(np.float32)
        arrays["exponent_spectrum"] = len(terms.spectra) + np.arange(len(spectra_of_maps))
        terms.spectra += list(spectra_of_maps)
    count = min(len(joint.values), max(100, _MOST_VALUES // len(arrays["amplitude_mean"]))) * errors
    arrays["deviations"] = arrays["deviations"][np.linspace(0, len(joint.values) - 1, count).round().astype(int)]
    measured_mhz = [target.frequency_mhz, *model.observations.frequency_mhz]
    return SkyTerms(
        brightness_k=change_frame(brightness_k, target.frame, "G").astype(np.float32),
        noise_k=nearest(noise_k, target.frame, model.inputs.nside, "G").astype(np.float32),
        pixel_patch=nearest(patches.of_pixel, target.frame, model.inputs.nside, "G").astype(np.int32),
        patch_spectrum=terms.zone,
        patch_noise_cell=cell[patches.member],
        patch_scatter_column=terms.scatter_column,
        frequency_mhz=frequency_mhz,
        spectra=np.array(terms.spectra).T,
        band_mhz=np.array([min(measured_mhz), max(measured_mhz)], dtype=float),
        **arrays,
    )
