"""The paper's scheme: constrained realisations of the gains and of every pixel in turn, then the indices.

    g | s:  (K.T N^-1 K + G^-1) g = K.T N^-1 d + ...,  with K = diag(s + CMB) P. Zones do not overlap: it is diagonal.
    s | g:  (1/v + X.T W^2 X) s = mu / v + X.T W^2 y + omega / sqrt(v) + X.T W omega'

It takes only its starting point and its preconditioner from the collapsed model, and so can check it.
"""

import numpy as np

from skyrecal.arrays import Arrays, Floats
from skyrecal.data.problem import Problem
from skyrecal.errors import InputError
from skyrecal.model.expansions import pixel_moments, target_cmb_k
from skyrecal.model.layout import power_law
from skyrecal.sampling.gibbs import conjugate_gradient
from skyrecal.sampling.gibbs.index_step import IndexConditional
from skyrecal.sampling.gibbs.pixel_operator import PixelOperator, woodbury_preconditioner
from skyrecal.sampling.interface import SamplerOptions
from skyrecal.sampling.nodes import Node

TOLERANCE = 1e-3
MAX_ITERATIONS = 20_000
_MAX_SWEEPS = 500


def refuse_unsupported(problem: Problem) -> None:
    features = {
        "offsets (set `offset: none`)": problem.offset,
        "`spectrum.model: smooth`": problem.spectrum.model == "smooth",
        "`spectrum.fit_curvature`": problem.spectrum.model == "zones" and problem.spectrum.fit_curvature,
        "`noise.fit`": problem.fit_noise,
        "`gain.harmonic_lmax`": problem.gain.harmonic_lmax is not None,
        "a reference's scale or zero level": any(r.scale_sigma or r.zero_level_sigma_k for r in problem.references),
        "holes in the target": np.isnan(problem.target.temperature_k).any(),
    }
    if used := [name for name, present in features.items() if present]:
        raise InputError(
            f"sampler.method: gibbs is the paper's scheme and does not fit {', '.join(used)}; use collapsed"
        )


class Gibbs:
    """Wherever a step takes `rng=None`, it gives the maximum of its conditional in place of a draw."""

    block_size = 5

    def __init__(self, node: Node, options: SamplerOptions) -> None:
        self.node, self.forward = node, node.density.forward
        self.problem, self.observations = self.forward.layout.problem, self.forward.observations
        self.warmup_blocks = -(-options.warmup // self.block_size)
        self._recorded = np.unique(np.array(options.record_pixels, dtype=int))
        self._operator = PixelOperator(self.forward.layout)
        self._data_k, self._weight = self.forward.data_less_constants_k(), node.density.marginal.weight
        self._cmb_k, self._zone = target_cmb_k(self.problem), self.problem.gain.zones.index.astype(np.intp)
        self._zone_size, self._precision = np.bincount(self._zone), self.problem.target.noise_k**-2.0
        variance = self._moments(self.forward.centre.values)[1]
        # Unpreconditioned means a multiple of the identity, which only sets the unit of the tolerance.
        self._preconditioner: conjugate_gradient.Operator = variance.mean().__mul__
        if options.precondition:
            self._preconditioner = woodbury_preconditioner(self._operator, variance, self.forward.at_centre.spectra[0])

    def _moments(self, values: Floats) -> tuple[Floats, Floats]:
        return pixel_moments(self.problem, (1 / values[self.forward.part["gain"]])[self._zone], 0.0, slice(None))

    def _seen_k(self, sky_k: Floats) -> Floats:
        return self._operator.apply(sky_k) + self.forward.detail_k

    def _gain_step(self, values: Floats, sky_k: Floats, rng: np.random.Generator | None) -> Floats:
        part, total_k = self.forward.part["gain"], sky_k + self._cmb_k
        weighted, prior = total_k * self._precision, self.forward.layout.parameters.prior_sigma[part] ** -2.0
        precision = np.bincount(self._zone, weighted * total_k) + prior
        mean = (np.bincount(self._zone, weighted * self.problem.target.temperature_k) + prior) / precision
        if rng is None:
            return mean
        # A prior flat in g s brings a factor g for each pixel. Propose with its slope, and correct for the rest.
        power = self._zone_size * (self.problem.sky_prior is None)
        peak = mean / 2 + np.sqrt(mean**2 / 4 + power / precision)
        proposal, current = peak + rng.standard_normal(len(mean)) / np.sqrt(precision), values[part]
        with np.errstate(invalid="ignore"):
            log_ratio = power * (np.log(proposal / current) - (proposal - current) / peak)
        return np.where(log_ratio + rng.standard_exponential(len(mean)) > 0, proposal, current)

    def _sky_step(self, values: Floats, sky_k: Floats, rng: np.random.Generator | None) -> conjugate_gradient.Solution:
        """Solves for the change of the sky, whose right-hand side holds only residuals."""
        mean_k, variance = self._moments(values)
        spectrum, observations, operator = self.problem.spectrum, self.observations, self._operator
        index = values[self.forward.part["index"]] if self.forward.free_spectra else np.array([spectrum.index])
        spectra = power_law(observations.log_frequency, index, spectrum.curvature)

        def observe(seen_k: Floats) -> Floats:
            return observations.mix(seen_k[None], spectra)[0]

        def back_project(whitened: Floats) -> Floats:
            return operator.adjoint(observations.unmix((whitened * self._weight)[None], spectra)[0])

        residual, right = (self._data_k - observe(self._seen_k(sky_k))) * self._weight, (mean_k - sky_k) / variance
        if rng is not None:
            residual += rng.standard_normal(len(residual))
            right += rng.standard_normal(len(right)) / np.sqrt(variance)
        return conjugate_gradient.solve(
            lambda change: change / variance + back_project(observe(operator.apply(change)) * self._weight),
            right + back_project(residual),
            self._preconditioner,
            tolerance=TOLERANCE,
            max_iterations=MAX_ITERATIONS,
        )

    def _sweep(self, state: Arrays, rng: np.random.Generator | None) -> tuple[Arrays, Arrays]:
        values, part = state["values"].copy(), self.forward.part
        solution = self._sky_step(values, state["sky_k"], rng)
        sky_k = state["sky_k"] + solution.value
        if self.forward.free_spectra:
            conditional = IndexConditional(self.forward, self._data_k, self._weight, self._seen_k(sky_k))
            values[part["index"]] = (
                conditional.maximum()[0] if rng is None else conditional.draw(values[part["index"]], rng)
            )
        values[part["gain"]] = self._gain_step(values, sky_k, rng)
        cell_noise_k = np.bincount(self.forward.cell_layout.cells.of_pixel, sky_k - self._moments(values)[0])
        draw = {
            "values": values,
            "cell_noise_k": cell_noise_k.astype(np.float32),
            "sky_k": sky_k[self._recorded] + self._cmb_k,
            "iterations": np.array(solution.iterations),
            "solved": np.array(solution.converged),
        }
        return {"values": values, "sky_k": sky_k}, draw

    def _state_at(self, position: Floats) -> Arrays:
        values = self.forward.chart.point(self.node.theta(position)[None]).values[0]
        return {"values": values, "sky_k": self._moments(values)[0]}

    def start(self, rng: np.random.Generator) -> Arrays:
        """Chains start wider apart than the posterior is, so that R-hat can tell when they have not mixed."""
        return self._state_at(1.5 * rng.standard_normal(len(self.node.gaussian.mean)))

    def advance(self, state: Arrays, count: int, rng: np.random.Generator) -> tuple[Arrays, Arrays]:
        draws = []
        for _ in range(count):
            state, draw = self._sweep(state, rng)
            draws.append(draw)
        return state, {name: np.array([draw[name] for draw in draws]) for name in draws[0]}

    def maximum(self) -> Arrays:
        """Wiener filters in turn, until no parameter moves by a ten-thousandth of its error."""
        sigma = np.linalg.norm(self.node.gaussian.root, axis=1)
        state = self._state_at(np.zeros(len(sigma)))
        for _ in range(_MAX_SWEEPS):
            previous, (state, draw) = state["values"], self._sweep(state, None)
            if np.all(abs(state["values"] - previous) < 1e-4 * sigma):
                break
        else:
            draw["solved"] = np.array(False)
        return {name: values[None] for name, values in draw.items()}
