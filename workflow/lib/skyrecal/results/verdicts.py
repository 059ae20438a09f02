"""Sentences on whether a fit can be trusted, and on what to try if not."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from skyrecal.arrays import Arrays, Floats
from skyrecal.data.beam_harmonics import MAX_MULTIPOLE
from skyrecal.data.observations import MapRows, narrowest_beam_deg
from skyrecal.data.problem import DriftScan, Problem
from skyrecal.model.layout import Layout
from skyrecal.model.widths import ORDER_RATIO
from skyrecal.sampling.interface import DataSetFit
from skyrecal.sampling.mode import Mode
from skyrecal.sampling.posterior import Posterior

BAD_P_VALUE = 1e-4
_UNMEASURED = 0.9  # of a gain's precision, from its prior
_LARGE_NOISE_SCALE = 3.0
_SLOW_SERIES = 0.8  # each order of the spectrum over the last
_PRIOR_KEYS = {
    "gain": "gain.prior_sigma",
    "offset_k": "offset.prior_sigma_k",
    "index": "spectrum.index_sigma",
    "curvature": "spectrum.curvature_sigma",
    "reference_scale": "scale_sigma",
    "zero_level_k": "zero_level_sigma_k",
}


def _remedies(problem: Problem) -> str:
    options = {
        "`sky_prior: scale_free`": problem.sky_prior is not None,
        "`spectrum: {model: smooth}`": problem.spectrum.model != "smooth",
        "`noise: {fit: true}`": not problem.fit_noise,
        "an offset": problem.offset is None,
        "more gain zones": True,
        "a `model_error_fraction` for the reference": True,
    }
    return (
        "Check the beams, frames and `includes_cmb`, and try "
        f"{', '.join(name for name, new in options.items() if new)}."
    )


def fit_warnings(problem: Problem, data_sets: tuple[DataSetFit, ...]) -> Iterator[str]:
    for fit in data_sets:
        if not fit.p_value >= BAD_P_VALUE:
            subject = f"the reference {fit.name}" if fit.channels else "the target"
            yield (
                f"The model does not fit {subject}: chi-square is {fit.chi_square:.5g} for {fit.n_data} data, "
                f"so the error bars are too small. {_remedies(problem)}"
            )


def prior_warnings(layout: Layout, values: Floats, prior_fraction: Floats) -> Iterator[str]:
    if len(labels := layout.problem.gain.zones.labels[prior_fraction > _UNMEASURED]):
        listed = ", ".join(map(str, labels[:12])) + (", ..." if len(labels) > 12 else "")
        yield (
            f"The references do not constrain the gain of {len(labels)} zones ({listed}): they are prior-dominated. "
            "Use fewer zones, or add a reference that covers them."
        )
    parameters = layout.parameters
    for name, distance in parameters.split(
        abs(values.mean(axis=0) - parameters.prior_mean) / parameters.prior_sigma
    ).items():
        if distance.max() > 4.5:
            yield (
                f"The data pull {name} {distance.max():.1f} prior widths from its prior mean, so the prior biases it. "
                f"Check the units, or widen `{_PRIOR_KEYS[name]}`."
            )


def width_warnings(mode: Mode) -> Iterator[str]:
    if mode.hopeless:
        yield "The model is so far from the data that the draws only trace a least-squares fit. Do not use them."
    elif not mode.settled:
        yield "The search for the posterior's mode did not settle, which usually means that the model does not fit."
    density = mode.density
    sigmas = np.sqrt(np.linalg.inv(mode.width_precision).diagonal())
    for width, value, sigma in zip(
        density.nuisance.latents.widths, np.exp(density.marginal.log_widths), sigmas, strict=True
    ):
        if width.variable == "noise_scale" and sigma > 0.5 * width.log_sigma:
            yield f"The data cannot tell the noise scale of {width.label}: it comes mostly from its prior."
        elif width.variable == "noise_scale" and value > _LARGE_NOISE_SCALE:
            yield (
                f"The noise of {width.label} had to be scaled by {value:.3g}. If that is more than its stated noise "
                f"can be wrong by, the model does not fit. {_remedies(density.forward.layout.problem)}"
            )
        elif width == ORDER_RATIO and value > _SLOW_SERIES:
            yield (
                "The spectra bend too sharply for the model to carry them to the target's frequency, so the error "
                "bars may be too small. Absorption does this: leave out the lowest frequencies."
            )
        elif np.log(value / width.median) > 3 * width.log_sigma:
            yield (
                f"The width '{width.label}' is {value:.3g}, far above the {width.median:.3g} expected: "
                "the model may not fit."
            )


def solver_warnings(draws: Arrays) -> Iterator[str]:
    if "solved" in draws and not draws["solved"].all():
        yield (
            f"The iterative solver did not converge in {np.count_nonzero(~draws['solved'])} of {draws['solved'].size} "
            "Gibbs steps. Use `sampler: {method: collapsed}`."
        )


def resolution_warnings(layout: Layout) -> Iterator[str]:
    for reference in layout.problem.references:
        truncated = not isinstance(reference.data, DriftScan) and 3 * layout.observations.nside > MAX_MULTIPOLE
        if truncated and not reference.degrade_first and narrowest_beam_deg(reference) < 1.0:
            yield (
                f"The beam of {reference.name} is finer than multipole {MAX_MULTIPOLE}, where the model stops. "
                "Smooth the map to 2 degrees."
            )


def notes(layout: Layout, posterior: Posterior, data_sets: tuple[DataSetFit, ...]) -> Iterator[str]:
    if len(posterior.nodes) > 1 and posterior.effective_nodes < 2.5:
        yield "Few nodes carry the integral over the fitted widths, so their own errors in parameters.csv are rough."
    observations = layout.observations
    binned = {
        layout.problem.references[observations.reference[entries.start]].name: block.place.nside
        for block, entries in zip(observations.blocks, observations.entries, strict=True)
        if isinstance(block.place, MapRows) and block.place.binned
    }
    for name, nside in binned.items():
        yield f"The maps of {name} were averaged to nside {nside} for the fit."
    for fit in data_sets:
        if special.chdtr(fit.n_data, fit.chi_square) < BAD_P_VALUE:
            yield (
                f"Chi-square of {fit.name} is only {fit.chi_square:.5g} for {fit.n_data} data: "
                "its noise may be overstated."
            )
