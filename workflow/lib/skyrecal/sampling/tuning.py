"""Picks the collapsed sampler's kernel from a short pilot run, whose draws are thrown away."""

import numpy as np
from scipy import special

from skyrecal.arrays import Arrays, Floats
from skyrecal.sampling.kernels import Hamiltonian, Independence, metropolis_path
from skyrecal.sampling.posterior import Posterior, log_weights, select

_PILOT_PROPOSALS = 256
_PILOT_TRAJECTORIES = 30
_MAX_REPEATS = 12
_STEP_COUNTS = (2, 3, 4, 6, 9, 14, 20, 30, 45, 70)
# Past this scatter of its logarithm, the correction would stall a chain. That happens where priors, not data,
# hold the gains, and there the terms that it corrects are of no weight.
_MAX_CORRECTION_SCATTER = 1.0


def _repeats(acceptance: float, weights: Floats) -> int:
    """Steps for each stored draw: enough that few draws repeat the last, even at the heaviest weight of the pilot.

    A chain stays at a point for about as many steps as its weight is times the mean.
    """
    typical = np.log(0.16) / np.log1p(-min(acceptance, 0.95))
    heaviest = len(weights) * special.softmax(weights).max()
    return int(min(np.ceil(max(typical, heaviest / 2)), _MAX_REPEATS))


def _has_heavy_tail(posterior: Posterior) -> bool:
    """Whether some parameter's tail is much heavier than the proposal's. A pilot this short would not meet it."""
    node = posterior.nodes[int(np.argmax(posterior.log_shares))]
    axes = node.gaussian.root / np.linalg.norm(node.gaussian.root, axis=1, keepdims=True)
    positions = np.vstack([np.zeros(len(axes)), 4 * axes, -4 * axes])
    ratio = node.density.log_density(node.theta(positions)) + 0.5 * (positions**2).sum(axis=1)
    return bool(ratio.max() - ratio[0] > 2.0)


def peak_state(posterior: Posterior, rng: np.random.Generator) -> Arrays:
    return posterior.states(np.array([np.argmax(posterior.log_shares)]), np.zeros((1, posterior.size)), rng)


def choose_kernel(posterior: Posterior, rng: np.random.Generator, *, hopeless: bool) -> Independence | Hamiltonian:
    if hopeless:
        return Independence(posterior.without_correction(), metropolis=False)
    pilot = posterior.proposals(rng, _PILOT_PROPOSALS)
    inside = np.isfinite(pilot["log_ratio"])
    if inside.sum() < 2 or pilot["correction"][inside].std() > _MAX_CORRECTION_SCATTER:
        posterior, pilot["correction"] = posterior.without_correction(), np.zeros(_PILOT_PROPOSALS)
    acceptance = float(np.mean(np.diff(metropolis_path(log_weights(pilot), rng), prepend=0) > 0))
    # Trajectories are cheap on compressed data, so there the proposals must be nearly perfect to be preferred.
    if acceptance > (0.85 if posterior.nodes[0].density.compressed else 0.35) and not _has_heavy_tail(posterior):
        return Independence(posterior, _repeats(acceptance, log_weights(pilot)))

    state = peak_state(posterior, rng)
    for steps in _STEP_COUNTS:
        draws = Hamiltonian(posterior.without_correction(), steps).advance(state, _PILOT_TRAJECTORIES, rng)
        state = select(draws, [-1])
        if draws["acceptance"].mean() >= 0.8:
            break
    second_stage = np.mean(np.diff(metropolis_path(pilot["correction"], rng), prepend=0) > 0)
    return Hamiltonian(posterior, steps, 1 if second_stage > 0.85 else 2)
