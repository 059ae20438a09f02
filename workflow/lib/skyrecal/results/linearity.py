"""Effects that are expanded about the best fit, checked against their exact forms on draws from the posterior."""

from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Arrays, Floats
from skyrecal.effects.interface import Effect
from skyrecal.results.draws import JointDraws
from skyrecal.sampling.mode import Mode

_FIRST_DRAWS = 5
_MORE_DRAWS = 40
_CLOSE_FACTOR = 2.0  # the first draws give a departure only to within this
_LARGEST_SHIFT = 0.5  # errors that vary by this much from draw to draw add a tenth to a standard deviation


@dataclass(frozen=True)
class Departure:
    """What the difference between the exact and the expanded model would do to the fit."""

    keys: tuple[str, ...]
    shift: float  # the rms over draws of the worst parameter's move, in its standard deviations
    chi_square: float  # that it would add, in standard deviations of chi-square

    @property
    def over_limit(self) -> float:
        return max(self.shift / _LARGEST_SHIFT, self.chi_square / 2)

    @property
    def matters(self) -> bool:
        return self.over_limit > 1


def _departure(mode: Mode, effects: list[Effect], draws: list[tuple[Arrays, Floats]]) -> Departure:
    local = mode.local
    origin = {name: local.best.origin[name] for effect in effects for name in effect.expansions()}
    differences_k = []
    for values, amplitudes in draws:
        values = values | {name: local.best.origin[name] for name in local.model.expansions}
        step = np.zeros_like(amplitudes)
        for part in (local.terms.part[name] for name in origin):
            step[part] = amplitudes[part] - local.origin[part]
        moved = {name: amplitudes[local.terms.part[name]] for name in origin}
        exact_k = local.exact_signal(values | moved).data_k - local.exact_signal(values).data_k
        differences_k.append(exact_k - local.terms.apply(step[None])[0])
    information, _, absorbed = mode.linear.weigh(np.array(differences_k))
    shifts = absorbed @ mode.linear.root.T / np.linalg.norm(mode.linear.root, axis=1)
    chi_square = information.diagonal().mean() / np.sqrt(2 * np.count_nonzero(mode.marginal.weight))
    keys = tuple(effect.key for effect in effects)
    return Departure(keys, float(np.sqrt((shifts**2).mean(axis=0)).max()), float(chi_square))


def _some_draws(mode: Mode, joint: JointDraws, count: int, rng: np.random.Generator) -> list[tuple[Arrays, Floats]]:
    chosen = np.linspace(0, len(joint.node) - 1, count).astype(int)
    values = mode.local.term_values(joint.amplitudes[chosen], joint.log_scales[chosen], rng)
    values |= mode.local.model.parameters.named(joint.values[chosen])
    return [
        ({name: own[k] for name, own in values.items()}, joint.amplitudes[number]) for k, number in enumerate(chosen)
    ]


def check_linearity(mode: Mode, joint: JointDraws, rng: np.random.Generator) -> Departure | None:
    """Of all the expanded effects together. If that matters, it names those that most of it comes from."""
    effects = [own for own in mode.local.model.effects if own.expansions()]
    if not effects:
        return None
    draws = _some_draws(mode, joint, _FIRST_DRAWS, rng)
    whole = _departure(mode, effects, draws)
    if 1 / _CLOSE_FACTOR < whole.over_limit < _CLOSE_FACTOR:
        whole = _departure(mode, effects, _some_draws(mode, joint, _MORE_DRAWS, rng.spawn(1)[0]))
    if whole.matters and len(effects) > 1:
        each = [_departure(mode, [effect], draws[:2]) for effect in effects]
        worst = max(own.chi_square for own in each)
        return Departure(
            tuple(own.keys[0] for own in each if own.chi_square > worst / 4), whole.shift, whole.chi_square
        )
    return whole
