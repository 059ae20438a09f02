"""Sentences on whether a fit can be trusted. Any one misfit makes it untrusted."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy import special

from skyrecal.arrays import Floats
from skyrecal.checks.data_fits import BAD_P_VALUE, DataSetFit, Outlier
from skyrecal.checks.diagnosis import MOST_OUTLIER_SHARE, Suspect
from skyrecal.data.beam_harmonics import MAX_MULTIPOLE
from skyrecal.data.observations import MapRows, Observations, narrowest_beam_deg
from skyrecal.data.pixels import valid_pixels
from skyrecal.data.problem import DriftScan, Leftover, Problem
from skyrecal.errors import InputError, listing
from skyrecal.forward.model import ForwardModel
from skyrecal.forward.reference_effects import WIDENING
from skyrecal.solve.mode import Posterior

_ROWS_NAMED = 8
_UNMEASURED = 0.8  # of a gain's precision, from its prior. The draws give that share only to a tenth or so
_SLIVERS = 0.02  # of the map. No wide beam measures the survey's thinnest zones, and their errors say so
_MOST_NOISE_SCALE = 3.0
_MOST_OVER_USUAL = 20.0  # of an inferred width
_UNMEASURED_LOG_SIGMA = 0.35  # of a noise scale: about half of its prior's


@contextmanager
def refusing_divergence(analysis_file: Path) -> Iterator[None]:
    """Data that are nothing like the sky can lead a fit to where its model overflows, before any verdict."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"{analysis_file}: the fit diverged ({error}), as it can if the data are nothing like the sky. "
            "Check which column is which, the units and the frequencies."
        ) from error


def chi_square_misfits(problem: Problem, data_sets: Sequence[DataSetFit]) -> Iterator[str]:
    if bad := [fit for fit in data_sets if not fit.p_value >= BAD_P_VALUE]:
        listed = "; ".join(
            f"the {'reference ' * bool(fit.channels)}{fit.name}: "
            f"chi-square is {fit.chi_square:.5g} for {fit.n_data} data"
            for fit in bad
        )
        remedy = " Try `sky_prior: scale_free`." if problem.sky_prior else ""
        yield f"The model does not fit {listed}. So the error bars are too small.{remedy}"


def leftover_misfits(name: str, leftovers: Iterable[Leftover]) -> Iterator[str]:
    for leftover in leftovers:
        if special.chdtrc(leftover.count, leftover.chi_square) < BAD_P_VALUE:
            yield (
                f"The model does not fit the channels of {name}: a smooth curve through each spectrum leaves "
                f"a chi-square of {leftover.chi_square:.5g} for {leftover.count} data. Check their noise and flags."
            )


def misfits(model: ForwardModel, posterior: Posterior) -> Iterator[str]:
    """Beyond chi-square and the priors' strain."""
    if posterior.is_hopeless:
        yield "The model is so far from the data that the draws only trace a rough fit. Do not use them."
    for group, variance in zip(model.groups, posterior.outlier_variances, strict=True):
        for number, part in group.parts.items():
            data_set = model.data_sets[number]
            name = data_set.reference.name
            if (share := np.mean(variance[part] > 0)) > MOST_OUTLIER_SHARE:
                yield f"Of {name}, {share:.0%} of the data lost their weight. So many are a misfit, not outliers."
            yield from leftover_misfits(name, data_set.leftovers)
    for width, value in posterior.gaussian.widths.items():
        if width.variable == "noise_scale" and value > _MOST_NOISE_SCALE:
            yield (
                f"The noise of {width.name} had to be scaled by {value:.3g}. If that is more than its stated noise "
                "can be wrong by, the model does not fit."
            )
        elif width.variable != WIDENING and value > _MOST_OVER_USUAL * width.usual:
            yield (
                f"The width '{width.name}' is {value:.3g}, far above the {width.usual:.3g} expected: "
                "the model may not fit."
            )


def few_rows(rows: tuple[Outlier, ...]) -> str:
    worst = sorted(rows, key=lambda own: -abs(own.residual_sigma))[:_ROWS_NAMED]
    named = []
    for own in worst:
        place = f"LST {own.lst_h:.2f} h" if own.row is None else f"row {own.row}"
        named.append(f"{place} of {own.reference} ({own.residual_sigma:+.0f} sigma)")
    more = f", and {len(rows) - len(worst)} more" * (len(rows) > len(worst))
    return f"A few rows cause the misfit, counted from 0: {', '.join(named)}{more}. Flag them, or add `outliers: true`."


def called_for(suspect: Suspect) -> str:
    keys = " and ".join(f"`{key}`" for key in suspect.together or [suspect.key])
    return (
        f"The data call for {keys}, which would raise the log evidence by {suspect.log_evidence_gain:.0f}. "
        "The model has bent to fit without it, so the results may be off by more than their errors."
    )


def fit_cautions(posterior: Posterior) -> Iterator[str]:
    """Reasons for care that are no sign of a wrong model."""
    if not posterior.settled and not posterior.is_hopeless:
        yield (
            "The search for the posterior's mode did not settle, so the draws may lie in the wrong place. "
            "Either the data hold some effect too weakly for its prior, or the model does not fit."
        )
    for width, root in zip(posterior.gaussian.widths, posterior.of_widths.root, strict=True):
        if width.variable == "noise_scale" and np.linalg.norm(root) > _UNMEASURED_LOG_SIGMA:
            yield f"The data cannot tell the noise scale of {width.name}: it comes mostly from its prior."


def prior_dominated(problem: Problem, prior_fraction: Floats) -> tuple[list[str], list[str]]:
    """A caution about the zones that the references do not measure; or, if those are slivers, a note."""
    zones = problem.gain.zones
    is_unmeasured = prior_fraction > _UNMEASURED
    share = is_unmeasured[zones.index[valid_pixels(problem)]].mean()
    advice = " Merging zones would shrink their errors, not mend them." if len(prior_fraction) > 1 else ""
    sentence = (
        f"In {is_unmeasured.sum()} of {len(prior_fraction)} zones ({listing(zones.labels[is_unmeasured])}) the gain is "
        f"not just prior-dominated but unmeasured. Add a reference that constrains it.{advice}"
    )
    return [sentence] if share > _SLIVERS else [], [sentence] if 0 < share <= _SLIVERS else []


def cautions(problem: Problem, observations: Observations) -> Iterator[str]:
    for reference in problem.references:
        is_truncated = not isinstance(reference.data, DriftScan) and 3 * observations.nside > MAX_MULTIPOLE
        if is_truncated and not reference.degrade_first and narrowest_beam_deg(reference) < 1.0:
            yield (
                f"The beam of {reference.name} is finer than multipole {MAX_MULTIPOLE}, where the model stops. "
                "Smooth the map to 2 degrees."
            )


def fit_notes(model: ForwardModel, posterior: Posterior) -> Iterator[str]:
    counts = np.zeros(len(model.data_sets), int)
    for group, variance in zip(model.groups, posterior.outlier_variances, strict=True):
        counts += np.bincount(group.reference[variance > 0], minlength=len(counts))
    if listed := [f"{n} of {own.reference.name}" for n, own in zip(counts, model.data_sets, strict=True) if n]:
        yield f"Data that lie far from the model were given less weight: {', '.join(listed)}."
    for data_set in model.data_sets:
        if data_set.leftovers and data_set.samples.lst_h is None:
            yield (
                f"{data_set.reference.name}: its channels are condensed to {len(data_set.tiles)}, the values of a "
                "smooth curve through each pixel's. The plots and the chi-square are of those values."
            )


def notes(problem: Problem, observations: Observations, data_sets: Sequence[DataSetFit]) -> Iterator[str]:
    binned = {
        problem.references[table.reference].name: table.place.nside
        for table in observations.tables
        if isinstance(table.place, MapRows) and table.place.binned
    }
    for name, nside in binned.items():
        yield f"The maps of {name} were averaged to nside {nside} for the fit."
    if names := [own.name for own in problem.references if own.correlated_error_fraction and not own.scale_sigma]:
        yield (
            f"The mean level of {', '.join(names)} is taken as exact, since correlated errors have zero mean. A drift "
            "moves it too, by about half of its rms: state that as `scale_sigma`, or the errors are too small."
        )
    for fit in data_sets:
        if fit.n_data and special.chdtr(fit.n_data, fit.chi_square) < BAD_P_VALUE:
            yield (
                f"Chi-square of {fit.name} is only {fit.chi_square:.5g} for {fit.n_data} data: "
                "its noise may be overstated."
            )
