"""The sweep: s given g and beta, then beta given s, then g given s.

It takes only its starting point and its preconditioner from the collapsed model, and so can check it.
"""

import numpy as np

from skyrecal.arrays import Arrays, Floats
from skyrecal.data.inputs import target_cmb_k
from skyrecal.errors import InputError
from skyrecal.model.model import Model
from skyrecal.sampling.gibbs.gain_step import GainStep
from skyrecal.sampling.gibbs.index_step import IndexConditional
from skyrecal.sampling.gibbs.sky_step import SkyStep
from skyrecal.sampling.interface import SamplerOptions
from skyrecal.sampling.mode import Mode
from skyrecal.sampling.newton import Gaussian

_MAX_SWEEPS = 500


def refuse_unknown_effects(model: Model) -> None:
    if unknown := [effect.key for effect in model.effects if not effect.in_paper]:
        raise InputError(
            f"sampler.method: gibbs is the paper's scheme, and does not fit these: {', '.join(unknown)}. "
            "Use collapsed, or the paper's model, which has `offset: none` and a `fixed` spectrum or one of `zones`"
        )


class Gibbs:
    """Wherever a step takes `rng=None`, it gives the maximum of its conditional in place of a draw."""

    block_size = 5

    def __init__(self, mode: Mode, gaussian: Gaussian, options: SamplerOptions) -> None:
        self.gaussian, self.mean, self.problem = gaussian, mode.local.mean, mode.local.model.problem
        self.warmup_blocks = -(-options.warmup // self.block_size)
        self._recorded = np.unique(np.array(options.record_pixels, dtype=int))
        self._gain_step = GainStep(self.problem)
        self._sky_step = SkyStep(mode.local, mode.marginal.weight, precondition=options.precondition)

    def _sweep(self, state: Arrays, rng: np.random.Generator | None) -> tuple[Arrays, Arrays]:
        values, sky, free = state["values"].copy(), self._sky_step, self.mean.free_spectra
        g, beta = values[self.mean.part["gain"]], values[self.mean.part["index"]]  # views
        solution = sky.draw(state["sky_k"], g, beta if free else np.array([self.problem.spectrum.index]), rng)
        s = state["sky_k"] + solution.value
        if free:
            conditional = IndexConditional(self.mean, sky.data_k, sky.weight, sky.seen_k(s))
            beta[:] = conditional.maximum()[0] if rng is None else conditional.draw(beta, rng)
        g[:] = self._gain_step.draw(g, s, rng)
        draw = {
            "values": values,
            "cell_noise_k": np.bincount(self.mean.cells.of_pixel, s - sky.given_target(g)[0]).astype(np.float32),
            "sky_k": s[self._recorded] + target_cmb_k(self.problem),
            "iterations": np.array(solution.iterations),
            "solved": np.array(solution.converged),
        }
        return {"values": values, "sky_k": s}, draw

    def _state_at(self, position: Floats) -> Arrays:
        values = self.mean.coordinates.point((self.gaussian.mean + self.gaussian.root @ position)[None]).values[0]
        return {"values": values, "sky_k": self._sky_step.given_target(values[self.mean.part["gain"]])[0]}

    def start(self, rng: np.random.Generator) -> Arrays:
        """Chains start wider apart than the posterior is, so that R-hat can tell when they have not mixed."""
        return self._state_at(1.5 * rng.standard_normal(len(self.gaussian.mean)))

    def advance(self, state: Arrays, count: int, rng: np.random.Generator) -> tuple[Arrays, Arrays]:
        draws = []
        for _ in range(count):
            state, draw = self._sweep(state, rng)
            draws.append(draw)
        return state, {name: np.array([draw[name] for draw in draws]) for name in draws[0]}

    def maximum(self) -> Arrays:
        """Wiener filters in turn, until no parameter moves by a ten-thousandth of its error."""
        sigma = np.linalg.norm(self.gaussian.root, axis=1)
        state = self._state_at(np.zeros(len(sigma)))
        for _ in range(_MAX_SWEEPS):
            previous, (state, draw) = state["values"], self._sweep(state, None)
            if np.all(abs(state["values"] - previous) < 1e-4 * sigma):
                return draw
        return draw | {"solved": np.array(False)}
