"""Named draws: of the sampled parameters, of the prior scales, and of the terms that were integrated out."""

from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints, batches
from skyrecal.data.cells import valid_pixels
from skyrecal.data.problem import Zones
from skyrecal.effects.interface import GAIN, OFFSET, Drawn
from skyrecal.effects.target_fields import target_fields
from skyrecal.gaussian.scales import Variable
from skyrecal.model.mean_model import State
from skyrecal.model.model import Model
from skyrecal.model.pixel_posterior import zone_gains
from skyrecal.sampling.sample import Chains

CELL_NOISE = Variable("cell_noise_k", "cell", judged=False, tabulated=False)
SKY = Variable("sky_k", "pixel", judged=False, tabulated=False)


@dataclass(frozen=True)
class JointDraws:
    """Some of the chains' draws, each completed with a draw of every Gaussian term."""

    values: Floats
    state: State
    node: Ints
    log_scales: Floats
    amplitudes: Floats
    cell_noise_k: Floats
    cell_chi_square: Floats  # the target's


def _visits(node: Ints) -> Ints:
    """For each entry, how many before it are at the same node."""
    order, visits = np.argsort(node, kind="stable"), np.empty(len(node), int)
    visits[order] = np.arange(len(node)) - np.searchsorted(node[order], node[order])
    return visits


def joint_draws(chains: Chains, which: Ints | slice, rng: np.random.Generator, *, spread: bool = True) -> JointDraws:
    """`which` counts the draws of all the chains. Without `spread`, the terms are at their mean given each draw."""
    density, local, every = chains.posterior.density, chains.mode.local, chains.raw["node"].ravel()
    values, node = chains.raw["values"].reshape(len(every), -1)[which], every[which]
    visits = _visits(every)[which] if isinstance(which, slice) else _visits(node)
    state, terms = local.mean.state(local.mean.coordinates.theta(values)), local.terms
    whitened, amplitudes = np.empty((2, len(node), terms.size))
    for likelihood, own, arguments in density.by_node(state, node):
        # A node that is visited often uses its fluctuations again, with the other sign.
        turn, position = np.divmod(visits[own], len(fluctuations := chains.fluctuations[node[own[0]]]))
        whitened[own] = likelihood.amplitudes(*arguments) + spread * (-1) ** turn[:, None] * fluctuations[position]
        amplitudes[own] = terms.prior_mean + whitened[own] * np.sqrt(terms.variance.at(likelihood.log_scales))
    normal = spread * rng.standard_normal(state.cell_variance.shape)
    noise_k, delta = density.cell_noise(state, node, whitened[:, local.noise_part], normal)
    log_scales = np.array([likelihood.log_scales for likelihood in density.likelihoods])[node]
    return JointDraws(values, state, node, log_scales, amplitudes, noise_k, density.cell_chi_square(state, node, delta))


def _term_draws(chains: Chains, rng: np.random.Generator, *, spread: bool) -> list[Drawn]:
    """What the effects report of their terms, and the cells' noise that goes with it."""
    local, noise_k = chains.mode.local, chains.raw["cell_noise_k"]
    noise_k, effects = noise_k.reshape(-1, noise_k.shape[-1]), local.model.effects

    def report(amplitudes: Floats) -> list[Drawn]:
        return [drawn for effect in effects for drawn in effect.report(local.terms.split(amplitudes))]

    reports, parts = report(np.zeros((0, local.terms.size))), []
    for part in batches(len(noise_k) if reports else 0, local.terms.size):
        joint = joint_draws(chains, part, rng, spread=spread)
        parts.append([drawn.values for drawn in report(joint.amplitudes)])
        if target_fields(effects):  # the map is the sum of these fields and the noise, which are correlated
            noise_k[part] = joint.cell_noise_k
    reports = [Drawn(own.variable, own.labels, np.vstack(values)) for own, *values in zip(reports, *parts, strict=True)]
    return [*reports, Drawn(CELL_NOISE, np.arange(noise_k.shape[1]), noise_k)]


def _scale_draws(chains: Chains) -> list[Drawn]:
    scales, node = chains.mode.local.terms.scales, chains.raw["node"].ravel()
    at_nodes, drawn = np.exp([own.likelihood.log_scales for own in chains.posterior.nodes]), []
    for variable in dict.fromkeys(scale.variable for scale in scales):
        own = [number for number, scale in enumerate(scales) if scale.variable == variable]
        drawn.append(Drawn(variable, [scales[number].label for number in own], at_nodes[:, own][node]))
    return drawn


def field_in_zones(model: Model, draws: Arrays, role: str, zones: Zones) -> Floats | float:
    """Draws of a calibration field's mean in each zone: of the factor for the gain, of the addition for the offset."""
    for effect in target_fields(model.effects):
        if effect.role == role:
            coefficients, pixels = draws[effect.name], valid_pixels(model.problem)
            pixels = pixels[:: 1 + len(pixels) // 400_000]  # the fields are smooth
            zone, mean = zones.index[pixels], coefficients.mean(axis=0)
            at_mean, counts = effect.field(mean, pixels), np.bincount(zone, minlength=len(zones.labels)).clip(1)
            level, slope = (np.exp(at_mean),) * 2 if role == "gain" else (at_mean, 1.0)
            slopes = [np.bincount(zone, slope * pattern, len(counts)) for pattern in effect.patterns(pixels).T]
            return (np.bincount(zone, level, len(counts)) + (coefficients - mean) @ slopes) / counts
    return 1.0 if role == "gain" else 0.0


def named_draws(chains: Chains, rng: np.random.Generator, *, spread: bool = True) -> dict[str, Drawn]:
    """All the chains' draws, one after another. The gain and the offset are the whole ones, averaged over each zone."""
    model, values = chains.mode.local.model, chains.raw["values"].reshape(chains.raw["node"].size, -1)
    problem, part = model.problem, model.parameters.part
    listed = [Drawn(own.variable, own.labels, values[:, part[own.role]]) for own in model.parameters.sampled]
    listed += _scale_draws(chains) + _term_draws(chains, rng, spread=spread)
    draws = {own.variable.name: own.values for own in listed}
    gain = zone_gains(problem, values[:, part["gain"]]) * field_in_zones(model, draws, "gain", problem.gain.zones)
    whole = [Drawn(GAIN, problem.gain.zones.labels, gain)]
    if offset := problem.offset:
        offset_k = values[:, part["offset"]] + field_in_zones(model, draws, "offset", offset.zones)
        whole.append(Drawn(OFFSET, offset.zones.labels, offset_k))
    return {own.variable.name: own for own in (*whole, *listed, *whole)}


def sky_layout(chains: Chains) -> Arrays:
    local = chains.mode.local
    return {"cell_nside": np.array([local.model.observations.cell_nside]), "group_of_zone": local.best.group_of_zone}
