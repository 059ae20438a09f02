"""A problem's effects and parameters, and the costly things that are kept while the best fit moves."""

from copy import copy
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import healpy as hp
import numpy as np

from skyrecal.arrays import Arrays, Bools, Floats, Ints, prefixed, unprefixed
from skyrecal.data.cells import group_zones, offset_zone
from skyrecal.data.detail import Detail, project_detail
from skyrecal.data.inputs import Inputs, View, target_cmb_k
from skyrecal.data.problem import Problem
from skyrecal.effects.interface import Stage
from skyrecal.effects.signal import Signal
from skyrecal.effects.target_fields import target_fields
from skyrecal.errors import InputError
from skyrecal.limits import MAX_MATRIX_ENTRIES
from skyrecal.model.effects import active_effects, exact_signal, stated_signal, through
from skyrecal.model.parameters import Parameters

_NAMED = ("origin", "term_values", "refined_sky")  # the fields of a BestFit that are sets of arrays


@dataclass(frozen=True)
class BestFit:
    """The best fit so far, about which the model is expanded. What is not known yet is empty."""

    values: Floats  # of the sampled parameters
    origin: Arrays  # of the terms that are not linear: the amplitudes that they are expanded about
    term_values: Arrays  # as `Effect.apply` takes them. Under a smooth spectrum, those of the sky at its origin
    group_of_zone: Ints
    cell_noise_k: Floats
    added_sky_k: Floats  # (row, spectral zone): the terms' share of what the beams see at the target's frequency
    signal_k: Floats  # the fitted references, less their zero levels
    first_signal_k: Floats  # an early mean model of them
    scale_leverage: Floats  # the number of parameters that the data of each reference scale determine
    log_scales: Floats
    noise_factor: Floats = field(default_factory=lambda: np.ones(1))  # on each entry's variance: above 1 in an outlier
    # Under a smooth spectrum the peak lies a little way from this point. There, the exact form adds this to the linear.
    second_order_k: Floats = field(default_factory=lambda: np.zeros(1))
    refined_sky: Arrays = field(default_factory=dict)  # the sky's `term_values` there

    def arrays(self) -> Arrays:
        arrays: Arrays = {}
        for name, own in vars(self).items():
            arrays |= prefixed(f"{name}.", own) if name in _NAMED else {name: own}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "BestFit":
        plain = {own.name: arrays[own.name] for own in fields(cls) if own.name not in _NAMED}
        return cls(**plain, **{name: unprefixed(f"{name}.", arrays) for name in _NAMED})  # type: ignore[arg-type]


class Model:
    """All of a fit that does not depend on the best fit."""

    def __init__(self, problem: Problem, threads: int = 1, inputs: type[Inputs] = Inputs) -> None:
        self.problem, self.inputs = problem, inputs(problem, threads)
        self.observations, self.effects = self.inputs.observations, active_effects(self.inputs)
        self.parameters = Parameters(self.inputs, [own for effect in self.effects for own in effect.parameters()])
        self.expansions = {name: own for effect in self.effects for name, own in effect.expansions().items()}
        self._view, self._target = (b"", self.inputs.stated_view), (b"", problem)
        self.used: Bools | bool = True
        self.has_target_fields = bool(target_fields(self.effects))
        self._refuse_oversized()
        self._refuse_combinations()

    def using(self, entries: Bools) -> "Model":
        """The same cells and modes, fitted to these entries alone."""
        other = copy(self)
        other.used = entries
        return other

    def _refuse_oversized(self) -> None:
        """Each input may be within its own limit, and the matrices that join them still too large."""
        sizes = {
            "beam pointings and cells": self.observations.rows[-1].stop * hp.nside2npix(self.observations.cell_nside),
            "reference data and parameters": len(self.observations.data_k) * self.parameters.size,
        }
        for name, size in sizes.items():
            if size > MAX_MATRIX_ENTRIES:
                raise InputError(
                    f"references: the product of the numbers of {name} is {size:.2g}, above the limit of "
                    f"{MAX_MATRIX_ENTRIES:.0g}. Bin the channels or samples, lower a reference's nside, "
                    "or use fewer zones"
                )

    def _refuse_combinations(self) -> None:
        problem = self.problem
        is_harmonic = problem.gain.harmonic_lmax is not None
        if problem.sky_prior and (problem.offset or problem.fit_noise or self.has_target_fields or is_harmonic):
            raise InputError(
                "sky_prior: the Gaussian prior is the paper's and goes with its model: "
                "`offset: none`, gain zones, no field and no noise fit. Use scale_free for more"
            )
        if self.has_target_fields and is_harmonic:
            raise InputError(
                "gain.harmonic_lmax: does not go with a smooth field or the target's sidelobes. "
                "Use `gain.field_sigma` in its place"
            )

    def first_guess(self) -> BestFit:
        empty, n_zones, scales = np.zeros(0), self.inputs.n_spectral_zones, self.parameters.channels("scale")
        return BestFit(
            values=self.parameters.prior_mean,
            origin={name: expansion.start for name, expansion in self.expansions.items()},
            term_values={},
            group_of_zone=group_zones(np.zeros(n_zones)),
            cell_noise_k=empty,
            added_sky_k=np.zeros((self.observations.rows[-1].stop, n_zones)),
            signal_k=self.observations.data_k,
            first_signal_k=empty,
            scale_leverage=np.zeros(len(scales)),
            log_scales=empty,
        )

    def carried_over(self, known: BestFit) -> dict[str, Any]:
        """The origin of another model's best fit, but for the sky's fields, whose modes are each model's own."""
        constants = {name: own for name, own in known.term_values.items() if own.shape == (1,) and name in known.origin}
        expanded = {name: known.origin.get(name, own.start) for name, own in self.expansions.items()}
        return {"origin": constants | expanded, "term_values": constants}

    def at_origin(self, stage: Stage, best: BestFit) -> Signal:
        """The stated signal, changed by those of a stage's effects that are expanded."""
        signal = stated_signal(self.inputs, best.group_of_zone, best.first_signal_k)
        return through([effect for effect in self.effects if effect.expansions()], stage, signal, best.origin)

    def best_values(self, best: BestFit) -> Arrays:
        expanded = {name: best.origin[name] for name in self.expansions}
        return best.term_values | expanded | self.parameters.named(best.values)

    def best_signal(self, best: BestFit, until: Stage) -> Signal:
        """For the stages before the receiver's."""
        signal = stated_signal(self.inputs, best.group_of_zone, best.first_signal_k)
        return exact_signal(self.inputs, self.effects, signal, self.best_values(best), self.view(best), until)

    def _origin_key(self, stage: Stage, best: BestFit) -> bytes:
        own = [best.origin[name] for effect in self.effects if effect.stage == stage for name in effect.expansions()]
        return np.concatenate(own).tobytes() if any(values.any() for values in own) else b""

    def view(self, best: BestFit) -> View:
        """Through the beams of the best fit."""
        if (key := self._origin_key("beam", best)) != self._view[0]:
            self._view = key, View(self.inputs, self.at_origin("beam", best).beams)
        return self._view[1]

    def corrected_problem(self, best: BestFit) -> Problem:
        """With the best fit's calibration fields taken out of the target, so that only the zones are left.

        A change of the offset is then the same all over its zone. Were it divided by the fitted gain field, a lower
        offset would make the same errors look smaller, and the fit would prefer it.
        """
        offsets_k = best.values[self.parameters.part["offset"]]
        key = self._origin_key("target", best)
        if (key := key and key + offsets_k.tobytes()) != self._target[0]:
            signal = self.at_origin("target", best)
            target = self.problem.target
            zones_k = offsets_k[offset_zone(self.problem, np.arange(len(target.noise_k)))] if len(offsets_k) else 0.0
            temperature_k = (target.temperature_k - signal.offset_k - zones_k) / signal.gain + zones_k
            target = replace(target, temperature_k=temperature_k, noise_k=target.noise_k / signal.gain)
            self._target = key, replace(self.problem, target=target)
        return self._target[1]

    def transmission(self, best: BestFit) -> Floats:
        """The share of the sky that reaches each channel."""
        passed = np.ones(len(self.observations.frequency_mhz))
        for effect in self.effects:
            passed *= effect.transmission(best.origin)
        return passed

    @cached_property
    def has_heavy_tails(self) -> Bools:
        """For each entry."""
        return np.array([own.outliers for own in self.problem.references])[self.observations.reference]

    @cached_property
    def detail(self) -> Detail:
        filled_k, holes = self.problem.target.temperature_k.copy(), self.inputs.holes
        filled_k[holes] = self.inputs.rough_sky_k[holes] + target_cmb_k(self.problem)
        return project_detail(self.problem, self.observations, filled_k)
