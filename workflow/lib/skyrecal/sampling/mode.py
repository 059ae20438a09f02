"""The search for the posterior's mode: expand the model about a centre, fit it, move the centre, and repeat."""

from dataclasses import asdict, dataclass

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.model.forward import Centre, Forward
from skyrecal.model.layout import MAX_CELL_GROUPS, Layout, group_zones
from skyrecal.model.nuisance import Nuisance
from skyrecal.sampling.density import Density, measured_share
from skyrecal.sampling.interface import Checkpoints, Progress
from skyrecal.sampling.marginal import Marginal
from skyrecal.sampling.newton import Gaussian, find_mode, inverse_root
from skyrecal.sampling.width_fit import LinearFit, fit_widths, linearise

_MAX_ROUNDS = 20
_REGROUPINGS = 2
# Past this chi-square for each datum, the exact posterior explains the misfit by inflating the target's noise through
# absurd gains and indices. The search then stops at the least-squares fit, which at least shows what is wrong.
_HOPELESS_CHI_SQUARE = 30.0


@dataclass(frozen=True)
class Mode:
    density: Density
    gaussian: Gaussian
    width_precision: Floats
    settled: bool
    chi_square: float  # for each datum
    hopeless: bool


def _first_centre(layout: Layout) -> Centre:
    parameters, spectrum, empty = layout.parameters, layout.problem.spectrum, np.zeros(0)
    return Centre(
        values=parameters.prior_mean,
        mean_spectrum=np.array([spectrum.index, spectrum.curvature], dtype=float),
        group_of_zone=group_zones(np.zeros(layout.n_spectral_zones)),
        cell_noise_k=empty,
        hole_sky_k=np.zeros((layout.observations.rows[-1].stop, layout.n_spectral_zones)),
        signal_k=layout.observations.data_k,
        scale_leverage=np.zeros(len(parameters.scales.names)),
        log_widths=empty,
    )


def _refuse_improper(density: Density) -> None:
    """A flat prior on something that the data do not hold gives no posterior at all."""
    layout = density.forward.layout
    parameters, limits = layout.parameters, [("index", "spectrum.index_prior", 1.0)]
    precision = parameters.prior_sigma**-2.0
    if layout.problem.sky_prior:
        precision[parameters.part["gain"]] += 100  # the sky's prior holds the gains, which cannot run away
    else:
        limits.append(("gain", "gain.prior_sigma", 0.25))
    root = inverse_root(density.jacobian(np.zeros(parameters.size)), np.diag(precision))
    sigma = np.where(np.isinf(parameters.prior_sigma), np.linalg.norm(root, axis=1), 0.0)
    for name, key, limit in limits:
        if count := np.count_nonzero(sigma[parameters.part[name]] > limit):
            raise InputError(
                f"{key}: the references do not constrain {count} of the {name} parameters, so that a flat prior "
                "gives no posterior; use a Gaussian prior, or fewer zones"
            )


def _fit_about(layout: Layout, centre: Centre, number: int) -> tuple[Mode, Centre]:
    nuisance = Nuisance(Forward(layout, centre))
    latents, parameters, observations = nuisance.latents, layout.parameters, layout.observations
    log_widths = np.log([width.median for width in latents.widths])
    marginal = Marginal(latents, centre.log_widths if len(centre.log_widths) == len(log_widths) else log_widths)
    density = Density(nuisance, marginal, measured_share(nuisance, marginal))
    if number == 0 and np.isinf(parameters.prior_sigma).any():
        _refuse_improper(density)
    gaussian = find_mode(density, np.zeros(parameters.size))
    width_precision: Floats = np.zeros((0, 0))
    leverage = centre.scale_leverage
    if latents.widths or len(leverage):
        fit = LinearFit(linearise(density, gaussian.mean), marginal)
        if latents.widths:
            # Widths need not be exact while the centre is still far off.
            fit = fit_widths(fit, tolerance=max(0.2, 0.05 * len(latents.widths)) if number else 25.0)
            width_precision = fit.newton[1]
        if len(leverage):
            leverage = parameters.scales.members @ observations.per_channel(fit.leverage)
        if fit.marginal is not marginal:
            marginal = fit.marginal
            density = Density(nuisance, marginal, measured_share(nuisance, marginal))
            gaussian = find_mode(density, gaussian.mean)

    state = nuisance.forward.state(gaussian.mean[None])
    values, residual = state.point.values[0], marginal.project(density.data_residuals_k(state))[0]
    zero_levels_k = nuisance.forward.stated_zero_levels_k(values)[observations.channel]
    regroup = number < _REGROUPINGS and layout.n_spectral_zones > MAX_CELL_GROUPS
    chi_square = float(residual @ residual / observations.valid.sum())
    hopeless = not layout.problem.sky_prior and chi_square > _HOPELESS_CHI_SQUARE
    amplitudes = residual[len(marginal.weight) :] * marginal.sigma
    moved = Centre(
        values=values,
        mean_spectrum=nuisance.mean_spectrum(amplitudes),
        hole_sky_k=nuisance.hole_sky_k(amplitudes),
        group_of_zone=group_zones(values[parameters.part["index"]]) if regroup else centre.group_of_zone,
        cell_noise_k=np.zeros(0) if regroup or hopeless else density.best_cell_noise_k(gaussian.mean),
        signal_k=observations.data_k - zero_levels_k - marginal.in_kelvin(residual),
        scale_leverage=leverage,
        log_widths=marginal.log_widths,
    )
    step = np.linalg.solve(gaussian.root, gaussian.mean)
    settled = (
        len(centre.cell_noise_k) > 0
        and step @ step < max(1.0, 0.1 * len(step))
        and abs(moved.mean_spectrum - centre.mean_spectrum).max() < 0.01
    )
    return Mode(density, gaussian, width_precision, bool(settled), chi_square, hopeless), moved


def search_mode(layout: Layout, checkpoints: Checkpoints, progress: Progress) -> Mode:
    """Starts from the priors' means, or from the centre that an interrupted search had reached."""
    saved = checkpoints.load("mode")
    number, previous = (int(saved.pop("round")), float(saved.pop("chi_square"))) if saved else (0, np.inf)
    centre = Centre(**saved) if saved else _first_centre(layout)
    while True:
        progress("finding the mode", number, number + 1)
        mode, centre = _fit_about(layout, centre, number)
        number += 1
        if mode.settled or number == _MAX_ROUNDS or (mode.hopeless and mode.chi_square > previous / 2):
            progress("finding the mode", number, number)
            return mode
        previous = mode.chi_square
        checkpoints.save("mode", {"round": np.array(number), "chi_square": np.array(previous), **asdict(centre)})
