"""The numbers that Nasirudin & Bull (arXiv:2509.11894) quote, and how to measure ours."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import get_args

import numpy as np
import pandas as pd

from skyrecal.arrays import Floats
from skyrecal.paper.diagnostics import autocorrelation_time
from skyrecal.simulate.scenario import TARGET_FREQUENCY_MHZ, Prior
from skyrecal.studies.paper.runs import Run

STD = ("STD",)
VARBETA = ("VARBETA",)
NOISE_CASES = ("STD", "LXNOISE", "HXNOISE", "LHNOISE", "CHNOISE")
FIXED_INDEX = (*NOISE_CASES, "MASKED")
ALL_CASES = (*FIXED_INDEX, *VARBETA)


@dataclass(frozen=True)
class Quote:
    """Over several scenarios, ours is given as a range."""

    section: str
    scenarios: tuple[str, ...]
    quantity: str
    paper: str
    measure: Callable[[Run], float | np.floating]
    for_each_method: bool = False


def _tau(parameter: str, run: Run) -> float:
    return autocorrelation_time(run.draws[parameter]).mean()


def _gain_percent(run: Run) -> Floats:
    return 100 * np.abs(run.gain_error / run.true_gains)


def _sky_percent(run: Run) -> Floats:
    return 100 * np.abs(run.sky_error_k() / run.truth.sky_k)


def _draw_error_k(run: Run) -> float:
    """A draw scatters about the mean as well: the other reading of the paper's histograms."""
    return float(np.sqrt(np.var(run.sky_error_k()) + np.mean(run.fitted_map("SIGMA") ** 2)))


def _index_percent(run: Run) -> Floats:
    return 100 * np.abs(run.draws["index"].mean(axis=(0, 1)) / run.truth.indices - 1)


def _spectrum_error_k(frequency_mhz: float, run: Run) -> float:
    draws_k, true_k = run.spectra_k(np.array([frequency_mhz]))
    return np.abs(draws_k.mean(axis=0) - true_k).max()


def _sky_index_correlation(run: Run) -> float:
    draws = run.pixel_draws("strip")
    sky, index = ((draws[name] - draws[name].mean(axis=0)) / draws[name].std(axis=0) for name in ("sky", "index"))
    return np.mean(sky * index)


def _mixing() -> Iterator[Quote]:
    for scenarios, parameter, tau, ess in (
        (FIXED_INDEX, "sky", "3 to 26", "38 to 345"),
        (FIXED_INDEX, "gain", "2 to 11", "88 to 468"),
        (VARBETA, "sky", "112", "9"),
        (VARBETA, "gain", "22", "44"),
        (VARBETA, "index", "72", "14"),
    ):

        def effective_draws(run: Run, parameter: str = parameter) -> float:
            return run.n_draws / _tau(parameter, run)

        yield Quote("4", scenarios, f"mean tau of the {parameter}", tau, partial(_tau, parameter), True)
        yield Quote("4", scenarios, f"draws / mean tau of the {parameter}", ess, effective_draws, True)
    yield Quote("5", ALL_CASES, "seconds per draw", "tens", lambda r: r.summary["sampling_seconds"] / r.n_draws, True)


def _standard_case() -> Iterator[Quote]:
    quote = partial(Quote, "4.1.1", STD)
    yield Quote("4", STD, "pixels", "49152", lambda r: r.truth.sky_k.size)
    yield Quote("4", STD, "gain zones", "70", lambda r: len(r.zones))
    yield Quote("3.3, 5", STD, "channels", "20 or 21", lambda r: r.scenario.channels)
    yield quote("median gain error (%)", "1 to 2", lambda r: np.median(_gain_percent(r)))
    yield quote("zones with a gain error under 2% (%)", "most", lambda r: 100 * np.mean(_gain_percent(r) < 2))
    yield quote("largest gain error (%)", "under 6", lambda r: _gain_percent(r).max())
    yield quote("median over pixels of the gain's sd", "under 0.001", lambda r: np.median(r.fitted_map("GAIN_SIGMA")))
    yield quote("median sd of the sky (K)", "0.5 to 1", lambda r: np.median(r.fitted_map("SIGMA")))
    yield quote("pixels with an error under 10% (%)", "most", lambda r: 100 * np.mean(_sky_percent(r) < 10))
    yield quote(
        "pixels with an error under 1 K (%)", "a majority", lambda r: 100 * np.mean(np.abs(r.sky_error_k()) < 1)
    )
    yield quote("worst zone's mean sky error (K)", "under 5", lambda r: np.abs(r.zone_sky_error_k()).max())
    yield quote(
        "largest error before correction (K)", "over 10", lambda r: np.abs(r.observed_k() - r.truth.sky_k).max()
    )
    yield quote(
        "correlation of the zones' sky and gain errors",
        "negative",
        lambda r: np.corrcoef(r.zone_sky_error_k(), r.gain_error)[0, 1],
    )
    yield quote("median improvement factor", "a few", lambda r: np.median(r.improvement()))
    yield quote(
        "99.9th percentile of the improvement factor", "about 50", lambda r: np.percentile(r.improvement(), 99.9)
    )


def _noise_cases() -> Iterator[Quote]:
    quote = partial(Quote, "4.1.2")
    others = tuple(name for name in NOISE_CASES if name != "LHNOISE")
    for scenarios, ratio, difference in ((("LHNOISE",), "0.03", "0.76"), (others, "0.05", "1.1")):
        yield quote(scenarios, "sd of fitted / true sky", ratio, lambda r: np.std(r.sky_error_k() / r.truth.sky_k))
        yield quote(scenarios, "sd of fitted - true sky (K)", difference, lambda r: np.std(r.sky_error_k()))
        yield quote(scenarios, "sd of one draw - true sky (K)", difference, _draw_error_k)
    yield quote(NOISE_CASES, "sd of fitted / true gain", "0.01", lambda r: np.std(r.gain_error / r.true_gains))
    yield quote(NOISE_CASES, "sd of fitted - true gain", "0.01", lambda r: np.std(r.gain_error))
    yield quote(("HXNOISE",), "sd of fitted - true gain", "the largest", lambda r: np.std(r.gain_error))


def _other_cases() -> Iterator[Quote]:
    masked, varying = partial(Quote, "4.2", ("MASKED",)), partial(Quote, "4.3", VARBETA)
    yield masked("mean sky error in the unseen region (K)", "about -5", lambda r: r.sky_error_k()[r.unseen()].mean())
    yield masked(
        "unseen pixels with an error under 5 K (%)",
        "all",
        lambda r: 100 * np.mean(np.abs(r.sky_error_k()[r.unseen()]) < 5),
    )
    yield varying("largest index error (%)", "under 1", lambda r: _index_percent(r).max())
    yield varying("largest sky error (%)", "over 15", lambda r: _sky_percent(r).max())
    yield varying(
        "mean correlation of sky and index in the strip", "negative (4.3); positive (5)", _sky_index_correlation
    )
    yield varying("largest SED error at 408 MHz (K)", "under 2", partial(_spectrum_error_k, TARGET_FREQUENCY_MHZ))
    yield varying("largest SED error at 50 MHz (K)", "hundreds", partial(_spectrum_error_k, 50.0))
    yield Quote(
        "5",
        ALL_CASES,
        "pixels with an error under 5 K (%)",
        "all",
        lambda r: 100 * np.mean(np.abs(r.sky_error_k()) < 5),
    )


def comparison_table(runs: Sequence[Run]) -> pd.DataFrame:
    """A row for each quote that these runs can answer. `scenarios` lists the ones that were run."""
    main_method = runs[0].key.method  # the checks by `gibbs` come last
    rows = []
    for quote in (*_standard_case(), *_noise_cases(), *_other_cases(), *_mixing()):
        for method in sorted({run.key.method for run in runs}) if quote.for_each_method else (main_method,):
            chosen = [run for run in runs if run.key.scenario in quote.scenarios and run.key.method == method]
            if chosen:
                row = {
                    "section": quote.section,
                    "scenarios": " ".join(dict.fromkeys(run.key.scenario for run in chosen)),
                    "method": method,
                    "quantity": quote.quantity,
                    "published": quote.paper,
                }
                for prior in get_args(Prior):
                    row[f"ours_{prior}"] = _ours(quote, [run for run in chosen if run.key.prior == prior])
                rows.append(row)
    columns = ["section", "scenarios", "method", "quantity", "published", "ours_paper", "ours_scale_free"]
    return pd.DataFrame(rows, columns=columns)


def _ours(quote: Quote, runs: Sequence[Run]) -> str:
    with np.errstate(divide="ignore", invalid="ignore"):  # short chains have no spread
        values = np.array([quote.measure(run) for run in runs], dtype=float)
    if not values.size or not np.isfinite(values).all():
        return ""
    return " to ".join(dict.fromkeys(_number(value) for value in (values.min(), values.max())))


def _number(value: float) -> str:
    """Three figures, without rounding 99.99% up to all."""
    if value >= 100:
        return f"{value:.0f}"
    return f"{np.floor(100 * value) / 100:.2f}" if value > 99.9 else f"{value:.3g}"
