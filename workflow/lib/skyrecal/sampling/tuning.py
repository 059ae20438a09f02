"""Picks the collapsed sampler's kernel from a short pilot run, whose draws are thrown away."""

from dataclasses import replace

import numpy as np
from scipy import special

from skyrecal.arrays import Arrays, Floats, select
from skyrecal.sampling.kernels import Hamiltonian, Independence, metropolis_path
from skyrecal.sampling.posterior import Posterior, log_weights

_PILOT_PROPOSALS = 256
_PILOT_WALKERS = 24
_MAX_REPEATS = 12
_STEP_COUNTS = (2, 3, 4, 6, 9, 14, 20, 30, 45, 70)


def _repeats(acceptance: float, weights: Floats) -> int:
    """Steps for each stored draw: enough that few draws repeat the last, even at the heaviest weight of the pilot.

    A chain stays at a point for about as many steps as its weight is times the mean.
    """
    typical = np.log(0.16) / np.log1p(-min(acceptance, 0.95))
    heaviest = len(weights) * special.softmax(weights).max()
    return int(min(np.ceil(max(typical, heaviest / 2)), _MAX_REPEATS))


def _has_heavy_tail(posterior: Posterior) -> bool:
    """Whether some parameter's tail is much heavier than the proposal's. A pilot this short would not meet it."""
    root = posterior.nodes[posterior.heaviest].gaussian.root
    axes = root / np.linalg.norm(root, axis=1, keepdims=True)
    positions = np.vstack([np.zeros(len(axes)), 4 * axes, -4 * axes])
    node = np.full(len(positions), posterior.heaviest)
    ratio = posterior.density.log_density(posterior.theta(node, positions), node) + 0.5 * (positions**2).sum(axis=1)
    return bool(ratio.max() - ratio[0] > 2.0)


def _worth_correcting(posterior: Posterior, pilot: Arrays) -> bool:
    """The correction for the variance of the cells' noise is a noisy weight, and a large scatter stalls a chain.

    That happens where priors or spectra, not the target's noise, limit the gains. It then corrects nothing of weight.
    """
    inside, density = np.isfinite(pilot["log_ratio"]), posterior.density
    if inside.sum() < 2 or (scatter := pilot["correction"][inside].std()) > 1.0:
        return False
    variance = density.mean.state(posterior.theta(pilot["node"], pilot["position"])[inside]).cell_variance
    # About the fraction by which it changes each parameter's variance.
    change = np.mean(np.log(variance / density.mean.cell_variance) ** 2, axis=0) @ density.share / posterior.size
    return bool(scatter < 0.3 or change > 0.002 or density.mean.free_spectra)


def choose_kernel(posterior: Posterior, rng: np.random.Generator, *, hopeless: bool) -> Independence | Hamiltonian:
    if hopeless:
        return Independence(posterior.without_correction(), metropolis=False)
    pilot = posterior.proposals(rng, _PILOT_PROPOSALS)
    if not _worth_correcting(posterior, pilot):
        posterior, pilot["correction"] = posterior.without_correction(), np.zeros(_PILOT_PROPOSALS)
    acceptance = float(np.mean(np.diff(metropolis_path(log_weights(pilot), rng), prepend=0) > 0))
    # A correction that scatters has a heavy tail, which holds a chain for longer than a short pilot shows.
    caution = 2 if pilot["correction"][np.isfinite(pilot["log_ratio"])].std() > 0.5 else 1
    # Trajectories are cheap on compressed data, so there the proposals must be nearly perfect to be preferred.
    if acceptance > (0.85 if posterior.density.compressed else 0.35) and not _has_heavy_tail(posterior):
        # Beside the making of many nodes, a second step costs nothing.
        cheap = posterior.density.compressed and len(posterior.nodes) > 1
        return Independence(posterior, max(1 + cheap, caution * _repeats(acceptance, log_weights(pilot))))

    # The steps are chosen at one node and with no correction, as more of them cannot help with those.
    plain = replace(
        posterior, log_shares=np.where(np.arange(len(posterior.nodes)) == posterior.heaviest, 0.0, -np.inf), exact=False
    )
    state = plain.peak_states(rng, _PILOT_WALKERS)
    for steps in _STEP_COUNTS:
        draws = Hamiltonian(plain, steps).advance(state, 3 * _PILOT_WALKERS, rng)
        state = select(draws, slice(-_PILOT_WALKERS, None))
        if draws["acceptance"][_PILOT_WALKERS:].mean() >= 0.85:
            break
    state = posterior.states(posterior.pick_nodes(rng, _PILOT_WALKERS), state["position"], rng)
    draws = Hamiltonian(posterior, steps).advance(state, 3 * _PILOT_WALKERS, rng)
    return Hamiltonian(posterior, steps, caution * (1 if draws["acceptance"][_PILOT_WALKERS:].mean() > 0.75 else 2))
