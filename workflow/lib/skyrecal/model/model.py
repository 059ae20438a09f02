"""A problem's effects and parameters, and the costly things that are kept while the best fit moves."""

from copy import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property

import healpy as hp
import numpy as np

from skyrecal.arrays import Arrays, Bools, Floats, Ints, prefixed, unprefixed
from skyrecal.data.cells import group_zones
from skyrecal.data.detail import Detail, project_detail
from skyrecal.data.inputs import Inputs, View, target_cmb_k
from skyrecal.data.problem import Problem
from skyrecal.effects.interface import Stage
from skyrecal.effects.signal import Signal
from skyrecal.errors import InputError
from skyrecal.limits import MAX_MATRIX_ENTRIES
from skyrecal.model.effects import active_effects, stated_signal, through
from skyrecal.model.parameters import Parameters


@dataclass(frozen=True)
class BestFit:
    """The best fit so far, about which the model is expanded. What is not known yet is empty."""

    values: Floats  # of the sampled parameters
    origin: Arrays  # of the terms that are not linear: the amplitudes that they are expanded about
    term_values: Arrays  # of all the effects' terms, as `Effect.apply` takes them
    group_of_zone: Ints
    cell_noise_k: Floats
    added_sky_k: Floats  # (row, spectral zone): the terms' share of what the beams see at the target's frequency
    signal_k: Floats  # the fitted references, less their zero levels
    first_signal_k: Floats  # an early mean model of them
    scale_leverage: Floats  # the number of parameters that the data of each reference scale determine
    volume_slope: Floats  # of the log density in theta: see `sampling/volumes.py`
    log_volume: Floats  # one number: what the floor's pull adds between the stated reference scales and these
    log_scales: Floats

    def arrays(self) -> Arrays:
        plain = {field.name: getattr(self, field.name) for field in fields(self)}
        return prefixed("origin.", plain.pop("origin")) | prefixed("term.", plain.pop("term_values")) | plain

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "BestFit":
        plain = {field.name: arrays[field.name] for field in fields(cls) if field.name in arrays}
        return cls(origin=unprefixed("origin.", arrays), term_values=unprefixed("term.", arrays), **plain)


class Model:
    """All of a fit that does not depend on the best fit."""

    def __init__(self, problem: Problem, threads: int = 1, inputs: type[Inputs] = Inputs) -> None:
        self.problem, self.inputs = problem, inputs(problem, threads)
        self.observations, self.effects = self.inputs.observations, active_effects(self.inputs)
        self.parameters = Parameters(self.inputs, [own for effect in self.effects for own in effect.parameters()])
        self.expansions = {name: own for effect in self.effects for name, own in effect.expansions().items()}
        self._view, self._target = (b"", View(self.inputs)), (b"", problem)
        self.used: Bools | bool = True
        self._refuse_oversized()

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
            volume_slope=np.zeros(self.parameters.size),
            log_volume=np.array(0.0),
            log_scales=empty,
        )

    def at_origin(self, stage: Stage, best: BestFit) -> Signal:
        """The stated signal, changed by those of a stage's effects that are expanded."""
        signal = stated_signal(self.inputs, best.group_of_zone, best.first_signal_k)
        return through([effect for effect in self.effects if effect.expansions()], stage, signal, best.origin)

    def _origin_key(self, stage: Stage, best: BestFit) -> bytes:
        own = [best.origin[name] for effect in self.effects if effect.stage == stage for name in effect.expansions()]
        return np.concatenate(own).tobytes() if any(values.any() for values in own) else b""

    def view(self, best: BestFit) -> View:
        """Through the beams of the best fit."""
        if (key := self._origin_key("beam", best)) != self._view[0]:
            self._view = key, View(self.inputs, self.at_origin("beam", best).beams)
        return self._view[1]

    def corrected_problem(self, best: BestFit) -> Problem:
        """With the best fit's calibration fields taken out of the target, so that only the zones are left."""
        if (key := self._origin_key("target", best)) != self._target[0]:
            signal, target = self.at_origin("target", best), self.problem.target
            response = np.ones(len(target.noise_k)) / signal.gain
            temperature_k, noise_k = (target.temperature_k - signal.offset_k) * response, target.noise_k * response
            target = replace(target, temperature_k=temperature_k, noise_k=noise_k, offset_response=response)
            self._target = key, replace(self.problem, target=target)
        return self._target[1]

    @cached_property
    def detail(self) -> Detail:
        filled_k, holes = self.problem.target.temperature_k.copy(), self.inputs.holes
        filled_k[holes] = self.inputs.rough_sky_k[holes] + target_cmb_k(self.problem)
        return project_detail(self.problem, self.observations, filled_k)
