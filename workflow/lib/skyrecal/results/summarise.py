"""From the chains' raw states to a Result."""

import numpy as np

from skyrecal.arrays import Arrays, Floats
from skyrecal.model.expansions import zone_gains
from skyrecal.model.forward import Forward
from skyrecal.results import verdicts
from skyrecal.results.evidence import evidence
from skyrecal.results.index_map import index_map
from skyrecal.results.moments import amplitudes, sky_maps
from skyrecal.results.predictive import channel_fits, data_set_fit, draw_latents
from skyrecal.results.skies import draw_pixels, flat_draws
from skyrecal.sampling.chains import Stream, generator
from skyrecal.sampling.interface import DIMENSIONS, Result, SamplerOptions
from skyrecal.sampling.mode import Mode
from skyrecal.sampling.posterior import Posterior, log_weights
from skyrecal.sky.harmonics import real_harmonic_names


def named_draws(posterior: Posterior, raw: Arrays) -> tuple[Arrays, Arrays]:
    """The variables of DIMENSIONS, and their coordinates."""
    nuisance = posterior.nodes[0].density.nuisance
    problem, parameters = nuisance.forward.layout.problem, nuisance.forward.layout.parameters
    draws = parameters.split(raw["values"]) | {"cell_noise_k": raw["cell_noise_k"]}
    labels = {
        "zone": problem.gain.zones.labels,
        "offset_zone": problem.offset and problem.offset.zones.labels,
        "spectral_zone": problem.spectrum.zones and problem.spectrum.zones.labels,
        "scale_group": parameters.scales.names,
        "zero_level_group": parameters.zero_levels.names,
        "cell": np.arange(raw["cell_noise_k"].shape[-1]),
    }
    if problem.gain.harmonic_lmax is not None:
        labels["harmonic"] = real_harmonic_names(problem.gain.harmonic_lmax)
        draws |= {"gain_coefficient": draws["gain"], "gain": zone_gains(problem, draws["gain"])}
    widths = nuisance.latents.widths
    at_nodes = np.exp([node.density.marginal.log_widths for node in posterior.nodes])
    for variable in dict.fromkeys(width.variable for width in widths):
        own = [number for number, width in enumerate(widths) if width.variable == variable]
        draws[variable] = at_nodes[:, own][raw["node"]]
        labels[DIMENSIONS[variable]] = [widths[number].label for number in own]
    return draws, {DIMENSIONS[name]: np.asarray(labels[DIMENSIONS[name]]) for name in draws}


def sky_layout(forward: Forward) -> Arrays:
    return {"cell_nside": np.array([forward.observations.cell_nside]), "group_of_zone": forward.centre.group_of_zone}


def _prior_fraction(forward: Forward, gain: Floats) -> Floats:
    problem, sigma = forward.layout.problem, forward.layout.parameters.prior_sigma[forward.part["gain"]]
    if problem.gain.harmonic_lmax is not None:
        sigma = np.linalg.norm(zone_gains(problem, np.diag(sigma)), axis=0)
    return np.minimum(gain.var(axis=0) / sigma**2, 1.0) if len(gain) > 1 else np.full(len(sigma), np.nan)


def summarise(
    mode: Mode,
    posterior: Posterior,
    raw: Arrays,
    options: SamplerOptions,
    statistics: dict[str, float | int | str | bool],
    sampling_seconds: float,
) -> Result:
    forward, rng = mode.density.forward, generator(options.seed, Stream.SUMMARY)
    layout, problem, observations = forward.layout, forward.layout.problem, forward.observations
    shape, values = raw["values"].shape[:2], raw["values"].reshape(-1, raw["values"].shape[-1])
    raw = {"node": np.zeros(shape, dtype=int)} | raw
    draws, coordinates = named_draws(posterior, raw)
    flat, drawn = flat_draws(draws), amplitudes(forward, values)
    maps = sky_maps(forward, flat, drawn, errors=not options.maximum_only)
    if options.record_pixels:
        pixels = coordinates["pixel"] = np.unique(options.record_pixels)
        if options.maximum_only:
            draws["sky_k"] = maps.temperature_k[None, None, pixels]
        elif "sky_k" in raw:
            draws["sky_k"] = raw["sky_k"]
        else:
            cells = forward.cell_layout.cells
            draws["sky_k"] = draw_pixels(problem, flat, cells, drawn.cell_variance.T, pixels, rng).reshape(*shape, -1)

    latents = draw_latents(posterior, raw["node"].ravel(), values, rng)
    counts = np.bincount(observations.reference, observations.valid)
    references = tuple(
        data_set_fit(reference.name, latents.chi_square[:, n], int(counts[n]), channel_fits(observations, latents, n))
        for n, reference in enumerate(problem.references)
    )
    data_sets = (data_set_fit("target", latents.target_chi_square, len(drawn.cell_variance)), *references)
    prior_fraction = _prior_fraction(forward, flat["gain"])
    has_evidence = options.method == "collapsed" and not options.maximum_only
    return Result(
        draws=draws,
        coordinates=coordinates,
        sky_layout=sky_layout(forward),
        maps=maps,
        index_map=index_map(mode.density, latents.amplitudes, maps.temperature_k),
        data_sets=data_sets,
        prior_fraction=prior_fraction,
        evidence=evidence(posterior, log_weights(raw), rng) if has_evidence else None,
        statistics=statistics,
        warnings=(
            *verdicts.fit_warnings(problem, data_sets),
            *verdicts.solver_warnings(raw),
            *verdicts.prior_warnings(layout, values, prior_fraction),
            *verdicts.width_warnings(mode),
            *verdicts.resolution_warnings(layout),
        ),
        notes=tuple(verdicts.notes(layout, posterior, data_sets)),
        sampling_seconds=sampling_seconds,
    )
