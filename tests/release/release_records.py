"""What is recorded of a fit and of the public surface, by the public API alone, and how two records are compared."""

import inspect
import io
import json
import re
from contextlib import redirect_stdout, suppress
from pathlib import Path

import healpy as hp
import numpy as np
import pandas as pd
from astropy.io import fits

import skyrecal
from skyrecal.cli import main

STORED = Path(__file__).parents[1] / "stored" / "release_8e47dfa"
STORED_0_1_0 = STORED.with_name("release_0.1.0")
SKIES = 200
LIMIT = 5.0  # Monte Carlo errors. A case compares some hundreds of numbers, which chance takes to about 3.5.
MOST_NODES = 32  # noise scales are drawn from at most this many values, however long the chains are
MAXIMUM_TOLERANCE = 1e-5
# How far a value may move, in its own errors, and by what factor its error may change, whatever the Monte Carlo error.
# `smooth` is a prior on spectra that a release may restate. The other models are exact.
LEEWAY = {"smooth": (1.0, 4 / 3), "fixed": (0.0, 1.0), "zones": (0.0, 1.0)}
PARAMETERS = ("gain", "gain_coefficient", "offset_k", "index", "curvature", "reference_scale", "zero_level_k", "sky_k")


def some_pixels(values):
    return values[..., :: values.shape[-1] // 24 + 1]


def read_columns(path):
    with fits.open(path) as file:
        columns = {name: file[1].data[name].ravel().astype(float) for name in file[1].columns.names}
    return {name: np.where(hp.mask_bad(values), np.nan, values) for name, values in columns.items()}


def record_fit(out, *, skies=SKIES):
    """Each quantity's posterior mean and sd, and the number of independent samples behind them."""
    summary = json.loads((out / "summary.json").read_text())
    posterior = skyrecal.open_posterior(out)["posterior"]
    maximum, ess, quantities = summary["sampler"]["maximum_only"], summary["min_ess"] or 1, {}

    def add(name, mean, sd, samples=ess):
        quantities[name] = {"mean": np.asarray(mean), "sd": np.asarray(sd), "samples": samples}

    for name in (*PARAMETERS, "noise_scale"):
        if name in posterior:
            draws = np.concatenate(posterior[name].to_numpy())
            add(name, draws.mean(axis=0), draws.std(axis=0), min(ess, MOST_NODES) if name == "noise_scale" else ess)
    zones = pd.read_csv(out / "zones.csv")
    add("zones.csv gain", zones["gain_mean"], zones["gain_sd"])
    add("zones.csv scale", zones["scale_mean"], zones["scale_sd"])
    maps = read_columns(out / "recalibrated.fits")
    if (out / "spectral_index.fits").exists():
        maps |= read_columns(out / "spectral_index.fits")
    for mean in ("TEMPERATURE", "GAIN", "OFFSET", "INDEX"):
        sd = "SIGMA" if mean == "TEMPERATURE" else f"{mean}_SIGMA"
        if mean in maps:
            add(mean, some_pixels(maps[mean]), some_pixels(maps[sd]))
    if not maximum:
        skies_k = np.array(list(skyrecal.draw_skies(out, skies, threads=1)))
        # The mean of a whole sky tests the correlations, which single pixels cannot.
        drawn_k = np.column_stack([some_pixels(skies_k), np.nanmean(skies_k, axis=1)])
        add("drawn skies", drawn_k.mean(axis=0), drawn_k.std(axis=0), min(ess, skies))
    return {
        "maximum_only": maximum,
        "warnings": summary["warnings"],
        "log_evidence": summary["log_evidence"],
        "log_evidence_error": summary["log_evidence_error"],
        "quantities": quantities,
    }


def departures(now, then, model):
    """For each thing compared, its worst difference as a share of what is allowed under this model of the spectrum."""
    shares = {}
    free_shift, free_factor = LEEWAY[model]
    for name, old in then["quantities"].items():
        new = now["quantities"][name]
        mean, sd = np.array(old["mean"], float), np.array(old["sd"], float)
        known = np.isfinite(mean)
        np.testing.assert_array_equal(np.isfinite(new["mean"]), known, err_msg=f"the blanks of {name}")
        shift = abs(new["mean"] - mean)[known]
        if then["maximum_only"]:
            shares[name] = np.max(shift / abs(mean[known])) / MAXIMUM_TOLERANCE
            continue
        allowed = LIMIT * np.sqrt(1 / new["samples"] + 1 / old["samples"])
        shares[name] = np.max(shift / sd[known]) / max(allowed, free_shift)
        if (name, model) == ("INDEX", "smooth"):  # its errors are held to the truth, in test_smooth_recovery.py
            continue
        allowed_change = max(allowed / np.sqrt(2), np.log(free_factor))
        shares[f"{name} sd"] = np.max(abs(np.log(new["sd"] / sd))[known]) / allowed_change
    if then["log_evidence"] is not None and model != "smooth":
        error = np.hypot(now["log_evidence_error"], then["log_evidence_error"])
        shares["log evidence"] = abs(now["log_evidence"] - then["log_evidence"]) / (LIMIT * error)
    return shares


def too_far(now, then, model):
    return {key: share for key, share in departures(now, then, model).items() if not share <= 1}


def output_names(out):
    """Every file of a fit's folder, and every column, key, variable and attribute in them."""
    names = set()
    for path in out.rglob("*.*"):
        name = path.relative_to(out).as_posix()
        if name.startswith("."):
            continue
        inside = []
        if path.suffix == ".csv":
            inside = list(pd.read_csv(path).columns)
        elif path.suffix == ".fits":
            inside = list(read_columns(path))
        elif name == "summary.json":
            inside = key_paths(json.loads(path.read_text()))
        elif name == "posterior.nc":
            tree = skyrecal.open_posterior(path)
            variables = tree["posterior"].data_vars.items()
            inside = [*tree.attrs, *(f"{key}({', '.join(values.dims)})" for key, values in variables)]
        names |= {name, *(f"{name}: {item}" for item in inside)}
    return names


def key_paths(mapping):
    paths = list(mapping)
    for key, value in mapping.items():
        if isinstance(value, dict):
            paths += [f"{key}.{path}" for path in key_paths(value)]
    return paths


def signatures():
    """For each public function, its arguments: name, kind and default."""
    functions = {name: getattr(skyrecal, name) for name in skyrecal.__all__}
    return {
        name: [[p.name, p.kind.name, repr(p.default)] for p in inspect.signature(function).parameters.values()]
        for name, function in functions.items()
        if inspect.isfunction(function)
    }


def help_text(*command):
    with redirect_stdout(io.StringIO()) as text, suppress(SystemExit):
        main([*command, "--help"])
    return text.getvalue()


def flags(*command):
    return sorted(set(re.findall(r"--[a-z][a-z-]*", help_text(*command).partition("options:")[2])))
