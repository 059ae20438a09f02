"""The log evidence, by bridge sampling between the chains and the Gaussian mixture (Meng & Wong 1996).

Under the scale-free prior it is p(references | target): that prior's constant is the same for every model.
"""

import hashlib

import numpy as np
from scipy import optimize, special

from skyrecal.arrays import Floats
from skyrecal.model.model import Model
from skyrecal.results.result import Evidence
from skyrecal.sampling.diagnostics import autocorrelation_time
from skyrecal.sampling.posterior import Posterior, log_weights

_PROPOSALS = 1000


def bridge(of_chains: Floats, of_proposals: Floats) -> tuple[float, float]:
    """The log normalisation and its error, from log weights at draws (chain, draw) and at independent proposals."""
    centre, odds = np.median(of_chains), np.log(of_chains.size / of_proposals.size)

    def shares(log_evidence: float) -> tuple[Floats, Floats]:
        return special.expit(log_evidence - odds - of_chains), special.expit(of_proposals + odds - log_evidence)

    def imbalance(log_evidence: float) -> float:
        chains, proposals = shares(log_evidence)
        return float(chains.sum() - proposals.sum())

    reach = 50 + np.ptp(np.append(of_chains, of_proposals.max(initial=centre - 1e3)))
    log_evidence = optimize.brentq(imbalance, centre - reach, centre + reach, xtol=1e-8, rtol=1e-14)
    chains, proposals = shares(log_evidence)
    tau = np.fmax(autocorrelation_time(chains[..., None])[0], 1.0)
    with np.errstate(all="ignore"):
        variance = sum(t * x.var() / x.mean() ** 2 / x.size for t, x in ((tau, chains), (1.0, proposals)))
    return float(log_evidence), float(np.sqrt(variance))


def _quadrature_error(posterior: Posterior) -> float:
    """From the scatter of the antithetic pairs of nodes, as if they were independent."""
    if len(posterior.nodes) == 1:
        return 0.0
    pairs = np.exp(posterior.raw_log_shares).reshape(2, -1).sum(axis=0)
    return float(pairs.std(ddof=1) * np.sqrt(len(pairs)))


def data_fingerprint(model: Model) -> str:
    observations, problem = model.observations, model.problem
    digest = hashlib.sha256(b"scale-free" if problem.sky_prior is None else b"gaussian")
    for values in (
        np.nan_to_num(problem.target.temperature_k, nan=-1e30),
        np.sort(observations.data_k[observations.valid]),
    ):
        digest.update(np.ascontiguousarray(values, dtype="<f4").tobytes())
    return digest.hexdigest()


def evidence(posterior: Posterior, chain_log_weights: Floats, rng: np.random.Generator) -> Evidence:
    model = posterior.density.local.model
    log_evidence, error = bridge(chain_log_weights, log_weights(posterior.proposals(rng, _PROPOSALS)))
    improper = tuple(own.prior_key for own in model.parameters.sampled if np.isinf(own.prior_sigma).any())
    return Evidence(
        log_evidence, float(np.hypot(error, _quadrature_error(posterior))), improper, data_fingerprint(model)
    )
