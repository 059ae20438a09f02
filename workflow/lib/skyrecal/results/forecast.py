"""The errors that instruments would reach, from the model taken as linear about the best fit of any real data.

All the unknowns w are whitened by their priors. Their posterior covariance is 1 - U.T U, and each instrument that is
added gives U more rows. One model holds the candidates too, so it has the modes of the sky that only they can see.

The sky at another frequency is read through a probe: a perfect instrument that is in the model, and is never added.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg, special

from skyrecal.arrays import Floats, Ints, batches
from skyrecal.data.blurred import BlurredInputs
from skyrecal.data.cells import relabel
from skyrecal.data.problem import Problem, Reference
from skyrecal.errors import InputError
from skyrecal.gaussian.factors import inverse_root
from skyrecal.gaussian.marginal import data_weights
from skyrecal.limits import MAX_MATRIX_ENTRIES
from skyrecal.model.calibration import Calibration
from skyrecal.model.linear import plain_linearised, value_slopes
from skyrecal.model.local_model import LocalModel
from skyrecal.model.model import Model
from skyrecal.model.pixel_posterior import pixel_moments
from skyrecal.results.skies import segments
from skyrecal.results.verdicts import BAD_P_VALUE
from skyrecal.sampling.interface import NoCheckpoints, Progress, no_progress
from skyrecal.sampling.mode import search_mode
from skyrecal.sky.pixels import parent_pixels

_FAINTEST = 1e-3  # the squared signal-to-noise of the last mode that an instrument adds
_PATCH_NSIDE = 32  # the errors of the smooth calibration fields are taken as constant in these pixels


@dataclass(frozen=True)
class Errors:
    """Maps, which are NaN in the target's holes."""

    gain_sigma: Floats
    sigma_k: Floats
    gain_rms_sd: float
    sky_rms_sd: float  # of what the probe sees, as a fraction of it; 0 without one


@dataclass(frozen=True)
class Forecast:
    errors: Errors  # from the references
    added_alone: dict[str, float]  # the gain's rms error with one candidate, the best first
    sky_added_alone: dict[str, float]  # the same for the sky that the probe sees
    added_in_turn: dict[str, Errors]
    warnings: list[str]


@dataclass
class _Instrument:
    """Its data, whitened by their noise, and compressed if they outnumber the unknowns that they hold."""

    entries: slice
    weight: Floats
    axes: Floats | None
    noise: float
    covariance: Floats  # of the signal, given the instruments that have been added
    cross: Floats  # with the quantities that are followed

    def reduced(self, data_k: Floats) -> Floats:
        return data_k * self.weight if self.axes is None else (data_k * self.weight) @ self.axes


class _Network:
    def __init__(self, local: LocalModel, log_scales: Floats, probe: int | None) -> None:
        self.local, self._terms, parameters = local, local.terms, local.model.parameters
        theta, terms = np.zeros(parameters.size), local.terms
        linear, self._noise_scale = plain_linearised(local, theta), local.noise_scale(log_scales)
        root = inverse_root(np.diag(1.0 * np.isinf(parameters.prior_sigma)), linear.prior_precision)  # flat is 1 wide
        self._slopes_k, self._sigma = root.T @ linear.slopes_k, np.sqrt(terms.variance.at(log_scales))
        self._weight = data_weights(terms, log_scales)
        self.calibration = Calibration(local, local.best.values, local.origin)
        # Takes w to the quantities that are followed: the calibration's unknowns, and then the probe's data.
        self._loadings = np.zeros((len(unknowns := self.calibration.unknowns), len(theta) + terms.size))
        sampled = unknowns < len(theta)
        self._loadings[sampled, : len(theta)] = (value_slopes(local, theta) @ root)[unknowns[sampled]]
        self._loadings[~sampled, unknowns[~sampled]] = self._sigma[unknowns[~sampled] - len(theta)]
        self._of_calibration = slice(len(unknowns))
        if probe is not None:
            self._loadings = np.vstack([self._loadings, self._probe_loadings(probe)])
        # Each takes a change of those quantities to a vector as long as an rms change.
        picks = np.eye(len(self._loadings))
        self.gain_metric = self.calibration.gain_metric @ picks[self._of_calibration]
        self.sky_metric = picks[len(unknowns) :] / np.sqrt(max(len(picks) - len(unknowns), 1))
        self._covariance, self._rows = self._loadings @ self._loadings.T, list[Floats]()
        self.waiting: dict[int, _Instrument] = {}

    def _entries(self, number: int) -> slice:
        entries = np.flatnonzero(self.local.model.observations.reference == number)
        return slice(entries[0], entries[-1] + 1)

    def _probe_loadings(self, probe: int) -> Floats:
        """Takes w to the fractional change in each of its data."""
        entries = self._entries(probe)
        unknowns, design_k = self._design_k(entries)
        sky_k = self.local.exact_signal(self.local.model.best_values(self.local.best)).data_k[entries]
        loadings = np.zeros((len(sky_k), self._loadings.shape[1]))
        loadings[:, unknowns] = (design_k / sky_k).T
        return loadings

    def _design_k(self, entries: slice) -> tuple[Ints, Floats]:
        """The unknowns that these entries hold, and their columns."""
        if self._terms.size * (entries.stop - entries.start) > MAX_MATRIX_ENTRIES:
            raise InputError("references: one has too many data for a forecast. Bin its channels or its samples")
        columns_k = self._terms.dense_adjoint(entries)
        own, count = np.flatnonzero(columns_k.any(axis=1)), len(self._slopes_k)
        stacked_k = np.vstack([self._slopes_k[:, entries], columns_k[own] * self._sigma[own, None]])
        return np.append(np.arange(count), count + own), stacked_k

    def consider(self, number: int) -> None:
        """Before any is added."""
        entries = self._entries(number)
        axes = None
        unknowns, design = self._design_k(entries)
        design *= self._weight[entries]
        if design.shape[1] > len(design):
            axes, upper = linalg.qr(design.T, mode="economic", overwrite_a=True, check_finite=False)
            design = upper.T
        noise = 1 + 1e-15 * np.vdot(design, design)  # against rounding, with very precise data
        covariances = design.T @ design, self._loadings[:, unknowns] @ design
        self.waiting[number] = _Instrument(entries, self._weight[entries], axes, float(noise), *covariances)

    def add(self, number: int) -> None:
        new = self.waiting.pop(number)
        strength, modes = np.linalg.eigh(new.covariance)
        modes = modes[:, strength > _FAINTEST] / np.sqrt(new.noise + strength[strength > _FAINTEST])
        unknowns, design_k = self._design_k(new.entries)
        rows = np.zeros((modes.shape[1], self._loadings.shape[1]))
        rows[:, unknowns] = design = (new.reduced(design_k) @ modes).T
        for earlier in self._rows:
            rows -= (design @ earlier[:, unknowns].T) @ earlier
        self._rows.append(rows)
        explained, count = new.cross @ modes, len(self._slopes_k)
        self._covariance -= explained @ explained.T
        for part in batches(len(rows) * bool(self.waiting), self._terms.n_entries // 8):
            data_k = rows[part, :count] @ self._slopes_k + self._terms.apply(rows[part, count:] * self._sigma)
            for other in self.waiting.values():
                overlap = other.reduced(data_k[:, other.entries])
                other.covariance -= overlap.T @ overlap
                other.cross -= explained[:, part] @ overlap

    def rms_sd(self, metric: Floats, added: int | None = None) -> float:
        if not len(metric):
            return 0.0
        variance = np.vdot(metric @ self._covariance, metric)
        if added is not None:
            new = self.waiting[added]
            lower = linalg.cholesky(new.covariance + new.noise * np.eye(len(new.covariance)), lower=True)
            variance -= np.sum(linalg.solve_triangular(lower, (metric @ new.cross).T, lower=True) ** 2)
        return float(np.sqrt(np.maximum(variance, 0.0)))

    def errors(self) -> Errors:
        """A pixel is the calibrated target, plus its share of its cell's noise, plus noise that no beam sees."""
        local, cells, problem = self.local, self.local.mean.cells, self.local.model.problem
        nside, rows = local.model.inputs.nside, np.vstack([self._loadings[:0], *self._rows])
        of_noise = rows[:, len(self._slopes_k) :][:, local.noise_part]
        measured_k = local.noise.cell_noise_k(of_noise, np.zeros((len(rows), len(cells.group)))) * self._noise_scale
        with_cells = -(self._loadings[self._of_calibration] @ rows.T) @ measured_k
        of_unknowns = self._covariance[self._of_calibration, self._of_calibration]

        segment, parent = segments(problem, cells)[0], parent_pixels(nside, min(nside, _PATCH_NSIDE))[cells.pixels]
        keys, patch = relabel(segment.astype(np.int64) * (parent.max() + 1) + parent)
        member = np.empty(len(keys), np.intp)
        member[patch] = np.arange(len(patch))
        covariance, cross = np.empty((2, 2, len(keys))), np.empty((2, len(keys)))  # of the gain and the offset
        for part in batches(len(keys), len(of_unknowns) // 4):
            slopes = self.calibration.slopes(cells.pixels[member[part]])
            covariance[..., part] = np.einsum("ikp,jkp->ijp", of_unknowns @ slopes, slopes)
            cross[:, part] = np.einsum("ikp,kp->ip", slopes, with_cells[:, cells.of_pixel[member[part]]])

        (gain, offset_k), step = self.calibration.at(cells.pixels), 1e-5
        mean_k, variance = pixel_moments(problem, 1 / gain, offset_k, cells.pixels)
        moved = (pixel_moments(problem, 1 / (gain + a), offset_k + b, cells.pixels)[0] for a, b in step * np.eye(2))
        lever = (np.array(list(moved)) - mean_k) / step
        share = variance / np.bincount(cells.of_pixel, variance)[cells.of_pixel]
        variance = variance * self._noise_scale**2 - share**2 * (measured_k**2).sum(axis=0)[cells.of_pixel]
        variance += np.einsum("ip,ijp,jp->p", lever, covariance[..., patch], lever)
        variance += 2 * share * np.einsum("ip,ip->p", lever, cross[:, patch])
        maps = np.full((2, len(problem.target.temperature_k)), np.nan)
        maps[:, cells.pixels] = np.sqrt(np.maximum([covariance[0, 0, patch], variance], 0.0))
        return Errors(maps[0], maps[1], self.rms_sd(self.gain_metric), self.rms_sd(self.sky_metric))


def _about_real_data(model: Model, real: Problem, progress: Progress) -> tuple[LocalModel, Floats, list[str]]:
    """With its log scales. What the real data do not hold is at the centre of its prior."""
    best, fitted, warnings = model.first_guess(), {}, []
    if real.references:
        mode = search_mode(Model(real, model.inputs.threads), NoCheckpoints(), progress)
        known, values = mode.local.best, best.values.copy()
        for own in mode.local.model.parameters.sampled:
            labels, part = list(model.parameters.of_role[own.role].labels), mode.local.model.parameters.part[own.role]
            values[model.parameters.part[own.role]][[labels.index(label) for label in own.labels]] = known.values[part]
        best = replace(best, values=values, group_of_zone=known.group_of_zone, **model.carried_over(known))
        fitted, count = (
            dict(zip(mode.local.terms.scales, mode.log_scales, strict=True)),
            mode.local.model.observations.valid.sum(),
        )
        if special.chdtrc(count, count * mode.chi_square) < BAD_P_VALUE:
            warnings.append("The model does not fit the real data, so these errors are too small. Run `skyrecal fit`.")
    local = LocalModel(model, best)
    return local, np.array([fitted.get(scale, np.log(scale.median)) for scale in local.terms.scales]), warnings


def forecast(
    problem: Problem,
    real: Collection[str] = (),
    candidates: Sequence[Reference] = (),
    *,
    probe: Reference | None = None,
    choose: int = 0,
    threads: int = 1,
    progress: Progress = no_progress,
) -> Forecast:
    """Of the references that are not named in `real`, and of the candidates, only the sampling and the noise count.

    Candidates are ranked by the error of the gain, or else by that of the sky which `probe` sees.
    """
    every = (*problem.references, *candidates)
    modelled = (*every, probe) if probe else every
    plain = replace(problem, references=modelled, target=replace(problem.target, detail_k=None))
    model = Model(plain, threads, BlurredInputs)
    progress("building the model", 0, 1)
    real_references = tuple(own for own in problem.references if own.name in real)
    local, log_scales, warnings = _about_real_data(model, replace(problem, references=real_references), progress)
    network = _Network(local, log_scales, len(every) if probe else None)
    for stage, step, count in (("weighing", network.consider, every), ("adding", network.add, problem.references)):
        for number in range(len(count)):
            step(number)
            progress(f"{stage} instruments", number + 1, len(count))
    errors = network.errors()
    gain_alone = {number: network.rms_sd(network.gain_metric, number) for number in network.waiting}
    sky_alone = {number: network.rms_sd(network.sky_metric, number) for number in network.waiting}
    ranked = sorted(network.waiting, key=(sky_alone if probe else gain_alone).__getitem__)
    error_with = partial(network.rms_sd, network.sky_metric if probe else network.gain_metric)
    in_turn = {}
    for turn in range(turns := min(choose, len(candidates))):
        best = min(network.waiting, key=error_with) if turn else ranked[0]
        network.add(best)
        in_turn[every[best].name] = network.errors()
        progress("choosing in turn", turn + 1, turns)
    return Forecast(
        errors=errors,
        added_alone={every[number].name: gain_alone[number] for number in ranked},
        sky_added_alone={every[number].name: sky_alone[number] for number in ranked},
        added_in_turn=in_turn,
        warnings=warnings,
    )
