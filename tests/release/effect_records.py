"""What is recorded of the effects and the commands that release 0.1.0 added, by public commands and files alone."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from astropy.io import fits
from effect_inputs import INSTRUMENT, write_network
from release_records import MOST_NODES, output_names, read_columns, record_fit, some_pixels

import skyrecal
from skyrecal.cli import main

PREDICTED_MHZ = (50, 130)
MODEL_DRAWS = 400  # that a sky model holds, and that `check` takes for the error of a prediction
INSTRUMENT_DRAWS = 200
# `check` and `forecast` have no chain, but their searches stop near the peak. Counting a result as this many samples
# lets it move by 6% of its error, and the error by 4%.
NO_CHAIN = 10_000

SIZES = (
    "beam_stretch",
    "beam_pointing_deg",
    "sidelobe_share",
    "free_free",
    "source_flux_change",
    "source_index_change",
    "source_curvature_change",
)
SPECTRAL_TERMS = ("background_change",)  # under `smooth`, their meaning depends on the form of its prior
RMS_SIZES = ("gain_field_rms", "offset_field_rms_k", "correlated_error_rms")  # they follow the inferred widths


def run(*arguments):
    assert main(list(map(str, arguments))) == 0


def quantity(mean, sd, samples):
    return {"mean": np.ravel(mean), "sd": np.ravel(sd), "samples": samples}


def _outputs(*folders):
    """An effect's labels are left out: a prior's widths belong to its form, and the others' values are compared."""
    names = set().union(*map(output_names, folders))
    return sorted(name for name in names if not re.match(r"summary.json: effects\.\w+\.", name))


def predict(fit, out, *options):
    instrument = out.with_name("instrument.yaml")
    instrument.parent.mkdir(parents=True, exist_ok=True)
    instrument.write_text(json.dumps(INSTRUMENT))
    asked = ["--frequency-mhz", *PREDICTED_MHZ, "--instrument", instrument, "--no-plots"]
    run("predict", fit, "--out", out, *asked, *options)


def record_effects(folder, case, *, seed=1):
    """As `record_fit`, with each effect's fitted size, and with what `predict` makes of the fit."""
    out = folder / "fit"
    summary = skyrecal.fit(write_network(folder, case, sampler={"seed": seed}), out, threads=1, plots=False)
    record = record_fit(out)
    quantities = record["quantities"]
    ess = summary["min_ess"]
    for name, by_label in summary["effects"].items():
        if name in (*SIZES, *RMS_SIZES) or (name in SPECTRAL_TERMS and case[0] != "smooth"):
            sizes = pd.DataFrame(by_label).T.sort_index()
            quantities[name] = quantity(sizes["mean"], sizes["sd"], MOST_NODES if name in RMS_SIZES else ess)
    predict(out, folder / "predicted")
    for mhz in PREDICTED_MHZ:
        sky = read_columns(folder / "predicted" / f"sky_{mhz}mhz.fits")
        sky_k = some_pixels(sky["TEMPERATURE"])
        quantities[f"sky at {mhz} MHz"] = quantity(sky_k, some_pixels(sky["SIGMA"]), min(ess, MODEL_DRAWS))
    seen = pd.read_csv(folder / "predicted" / "instrument.csv")
    quantities["instrument"] = quantity(seen["temperature_k"], seen["sigma_k"], min(ess, INSTRUMENT_DRAWS))
    return record | {"outputs": _outputs(out, folder / "predicted")}


def _without_chain(quantities, out):
    record = {"maximum_only": False, "warnings": [], "log_evidence": None}
    return record | {"quantities": quantities, "outputs": _outputs(out)}


def record_check(folder, case, *, seed=1):
    """Each figure of `check`, beside the error against which a user would judge it."""
    out = folder / "check"
    run("check", write_network(folder, case, sampler={"seed": seed}), "--out", out, "--no-plots", "--threads", 1)
    table = pd.read_csv(out / "leave_one_out.csv")
    sd_without = table["gain_rms_sd"] * table["gain_sd_ratio"]
    errors = {
        "level": table["level_sd"],
        "chi_square": np.sqrt(2 * table["n_data"]),
        "chi_square_of_rest": np.sqrt(2 * table["n_data_of_rest"]),
        "gain_shift": sd_without,
        "mean_gain_shift": table["gain_rms_sd"],
    }
    quantities = {name: quantity(table[name], sd, NO_CHAIN) for name, sd in errors.items()}
    predictions = pd.read_csv(out / "predictions.csv")[::11]
    predicted_k = predictions["prediction_k"]
    quantities["prediction_k"] = quantity(predicted_k, predictions["prediction_sigma_k"], MODEL_DRAWS)
    return _without_chain(quantities, out)


def record_forecast(folder, case, *, seed=1):
    """A forecast gives only errors, so its means are zero."""
    plan = write_network(folder, case, sampler={"seed": seed}, plan=True)
    out = folder / "forecast"
    run("forecast", plan, "--out", out, "--no-plots", "--threads", 1)
    table = pd.read_csv(out / "candidates.csv").sort_values("name")
    errors = {name: some_pixels(values) for name, values in read_columns(out / "forecast.fits").items()}
    errors["GAINRMS"] = fits.getval(out / "forecast.fits", "GAINRMS", ext=1)
    errors["added alone"] = table["gain_rms_sd"]
    errors["added in turn"] = np.sort(table["gain_rms_sd_in_turn"])
    return _without_chain({name: quantity(np.zeros_like(sd), sd, NO_CHAIN) for name, sd in errors.items()}, out)


def use_stored_fit(fit, out):
    """All that `predict`, `observe` and `draw_skies` give of a finished fit. Six draws go past the stored four."""
    predict(fit, out, "--draws", 6, "--seed", 3)
    values = {}
    for path in sorted([*out.glob("sky_*.fits"), *out.glob("draws/sky_50mhz_*.fits")]):
        values |= {f"{path.stem} {name}": column for name, column in read_columns(path).items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not to be trusted")  # its chain is too short
        model = skyrecal.open_sky_model(fit)
    observed = skyrecal.observe(model, INSTRUMENT, 6, seed=3)
    written = xr.load_dataset(out / "instrument.nc", engine="h5netcdf")
    for name in ("temperature_k", "sigma_k", "draws_k"):
        values[f"observe {name}"] = observed[name].to_numpy()
        values[f"instrument.nc {name}"] = written[name].to_numpy()
    values["draw_skies"] = np.array(list(skyrecal.draw_skies(fit, 2, seed=3, threads=1)))
    return values
