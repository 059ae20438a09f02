"""The `skyrecal` command. Each subcommand imports what it needs, so that help and errors come at once."""

import argparse
import logging
import os
import re
import shlex
import sys
import tempfile
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from skyrecal.errors import InputError, print_warnings
from skyrecal.io.switch import NO_ROOM

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "BLIS", "DUCC0", "NUMEXPR")
SHORT_WRITE = re.compile(r"requested and \d+ written|Not enough space")  # NumPy and Astropy give no errno
SURVEY_KEYS = {
    "column": "a table's column, by name or counted from 0",
    "extension": "the HDU, by name or number",
    "channel": "a cube's plane, counted from 0",
    "unit": "such as K or mK, in place of the header's",
    "frame": "galactic, equatorial or ecliptic, in place of the header's; for an image, that of the result",
    "ordering": "ring or nested, in place of the header's",
    "blank": "the value that marks a blank pixel",
}


def main(arguments: list[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    if arguments[:1] == ["workflow"]:  # all that follows is Snakemake's, --help too
        options: dict[str, Any] = {"run": "cli:_workflow", "arguments": arguments[1:]}
    else:
        options = vars(_parser().parse_args(arguments))
    run = options.pop("run")
    logging.basicConfig(format="%(message)s")
    _replace_unwritable_home()
    if threads := options.get("threads"):
        os.environ.update({f"{name}_NUM_THREADS": str(threads) for name in THREAD_VARIABLES})
    safe = " The results in the folder are whole." if "out" in options else ""
    safe += " Run the same command again: any chains resume." if run == "cli:_fit" else ""
    try:
        resolve_name(f"skyrecal.{run}")(**options)
    except InputError as error:
        return _stop(BAD_INPUT, f"error: {error}")
    except KeyboardInterrupt:
        return _stop(INTERRUPTED, f"interrupted.{safe}")
    except MemoryError:
        return _stop(FAILED, "error: out of memory. Lower target.nside or sampler.draws, or use a larger machine.")
    except OSError as error:
        place = options.get("out") or error.filename or "."
        if error.errno in NO_ROOM or SHORT_WRITE.search(str(error)):
            return _stop(FAILED, f"error: {place}: the disk or the quota is full. Free some space.{safe}")
        return _stop(FAILED, f"error: {error.filename or place}: {error.strerror or error}.{safe}")
    return 0


def _stop(status: int, message: str) -> int:
    print(f"skyrecal: {message}", file=sys.stderr)
    return status


def _replace_unwritable_home() -> None:
    """Matplotlib and Snakemake keep caches in the home folder, which a compute node may mount read-only."""
    for variable, default in (("XDG_CACHE_HOME", "~/.cache"), ("XDG_CONFIG_HOME", "~/.config")):
        folder = Path(os.environ.get(variable) or default).expanduser()
        existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))  # noqa: PTH110
        if not (existing.is_dir() and os.access(existing, os.W_OK)):
            # The user's Snakemake profiles are among the configuration, so only Matplotlib is sent elsewhere.
            if variable == "XDG_CACHE_HOME":
                os.environ[variable] = _private_scratch()
            os.environ.setdefault("MPLCONFIGDIR", _private_scratch())


def _private_scratch() -> str:
    folder = Path(tempfile.gettempdir()) / f"skyrecal-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    return str(folder) if folder.lstat().st_uid == os.getuid() else tempfile.mkdtemp(prefix="skyrecal-")


def _fit(analysis_file: Path, out: Path, chain: int | None, threads: int | None, plots: bool) -> None:
    from skyrecal.analysis.report import describe_fit
    from skyrecal.analysis.run import run_one_chain
    from skyrecal.api import fit

    if chain is not None:
        run_one_chain(analysis_file, out, chain, threads=threads, progress=True)
        print(f"Chain {chain} is done. Run the fit without --chain to collect the chains.")
        return
    summary = fit(analysis_file, out, threads=threads, plots=plots, progress=True)
    print(f"{describe_fit(summary)}\nResults are in {out}")
    print_warnings(summary["warnings"])


def _init(folder: Path) -> None:
    from skyrecal.example import write_example

    fit = shlex.join(["skyrecal", "fit", str(write_example(folder)), "--out", str(folder / "fit")])
    night = shlex.join(["skyrecal", "fit", str(folder / "night.yaml"), "--out", str(folder / "night")])
    print(f"Wrote an example, with simulated data, to {folder}. Fit it with:\n  {fit}")
    print(f"Or add a night to the shipped sky:\n  {night}")


def _compare(fits: list[Path]) -> None:
    from skyrecal.analysis.ranking import compare

    table = compare(*fits)
    print(table.to_string(index=False, float_format="{:.2f}".format))
    best, second = table.iloc[0], table.iloc[1]
    if -second["difference"] > 1 + 2 * second["difference_error"]:
        print(f"The data prefer {best['fit']}.")
    else:
        print(f"The data do not tell {best['fit']} and {second['fit']} apart.")
    warned = table["fit"][table["warnings"] > 0]
    print_warnings(f"{name} has warnings in its summary.json, so its rank may mislead." for name in warned)


def _predict(**options: Any) -> None:
    from skyrecal.prediction import predict

    survey_keys = {key: options.pop(key) for key in SURVEY_KEYS if key in options}
    try:
        predict(survey_keys=survey_keys, **options)
    except InputError as error:
        is_of_survey = str(error).startswith(f"{Path(options['survey'] or '')}:")
        raise InputError(_with_flags(str(error)) if is_of_survey else str(error)) from None


def _correct(survey: Path, file: Path, nside: int | None, sky: Path | None, **survey_keys: str) -> None:
    from skyrecal.shipped.survey_copy import correct

    try:
        warnings = correct(survey, file, nside, survey_keys, sky)
    except InputError as error:
        raise InputError(_with_flags(str(error))) from None
    print(f"The corrected survey is in {file}")
    print_warnings(map(_with_flags, warnings))


def _with_flags(message: str) -> str:
    """The readers of maps advise the keys of an analysis file, which are flags here."""
    return re.sub(rf"`({'|'.join(SURVEY_KEYS)})\b:?([^`]*)`", r"--\1\2", message.replace("beside its `file`, ", ""))


def _workflow(arguments: list[str]) -> None:
    from skyrecal.launcher import snakemake_command

    command = snakemake_command(arguments)
    os.execv(command[0], command)


def _file(text: str) -> Path:
    if text.endswith("/"):
        raise argparse.ArgumentTypeError(f"must name a file, not the folder {text}")
    return Path(text)


def _at_least(minimum: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if int(text) < minimum:
            raise argparse.ArgumentTypeError(f"must be at least {minimum}, not {text}")
        return int(text)

    return integer


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="skyrecal", description="Recalibrate a diffuse radio map against absolute radiometers."
    )
    parser.add_argument("--version", action="version", version=f"skyrecal {version('skyrecal')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, run: str, text: str) -> argparse.ArgumentParser:
        """`run` is a module and its function, which takes the options by name."""
        subparser = commands.add_parser(name, help=text, description=text)
        subparser.set_defaults(run=run)
        return subparser

    init = command("init", "cli:_init", "Write a small commented example, with simulated input files.")
    init.add_argument("folder", type=Path, metavar="DIR", help="where to write it; nothing is overwritten")

    fit = command("fit", "cli:_fit", "Recalibrate a map, or add your data to the shipped sky.")
    fit.add_argument("--chain", type=_at_least(0), metavar="K", help="for gibbs: run only chain K, counted from 0")

    compare = command("compare", "cli:_compare", "Rank fits of the same data by their evidence.")
    compare.add_argument("fits", type=Path, nargs="+", metavar="DIR", help="the folders of two or more fits")

    draw = command("draw", "analysis.redraw:write_skies", "Draw full sky maps from a finished fit.")
    draw.add_argument("fit", type=Path, metavar="DIR", help="the fit's folder")
    draw.add_argument("--count", type=_at_least(1), required=True, metavar="N", help="how many maps")
    draw.add_argument("--analysis", type=Path, metavar="FILE", help="the analysis file, if it has moved")

    predict = command("predict", "cli:_predict", "Give the sky, or what an instrument would measure, with errors.")
    predict.add_argument("fit", type=Path, nargs="?", metavar="FIT", help="a fit or its sky_model.nc; default: our sky")
    predict.add_argument(
        "--frequency-mhz", dest="frequencies_mhz", type=float, nargs="+", default=[], metavar="F", help="a map for each"
    )
    predict.add_argument("--instrument", type=Path, metavar="FILE", help="a beam and a site: spectra against LST")
    predict.add_argument("--draws", type=_at_least(0), default=0, metavar="N", help="also N posterior draws")
    predict.add_argument("--nside", type=int, metavar="N", help="of the maps; default: the sky's, or the survey's")
    predict.add_argument("--survey", metavar="FILE", help="add the detail of the 408 MHz survey: a copy, or 'download'")
    predict.add_argument("--like", type=Path, metavar="IMAGE.fits", help="write the maps on this image's grid")
    predict.add_argument("--include-cmb", action="store_true", help="add the CMB to the maps")
    predict.add_argument("--skyh5", action="store_true", help="also write the maps for pyradiosky")
    predict.add_argument("--skyh5-errors", action="store_true", help="the same with stokes_error; not for simulators")

    correct = command("correct", "cli:_correct", "Apply our calibration to a copy of the 408 MHz survey.")
    correct.add_argument("survey", type=Path, metavar="FILE", help="any release, as a HEALPix map or an image")
    correct.add_argument("--out", dest="file", type=_file, required=True, metavar="FILE", help="a new FITS file")
    correct.add_argument("--sky", type=Path, metavar="FIT", help="a fit with no target, whose calibration to apply")
    correct.add_argument("--nside", type=int, metavar="N", help="of the result; default: the copy's")

    check = command("check", "planning:check", "Predict each reference from the others, and see how the gains move.")

    forecast = command("forecast", "planning:forecast", "Give the errors that a plan would reach, and rank candidates.")
    forecast.add_argument("--choose", type=_at_least(0), default=3, metavar="N", help="the best N in turn; default: 3")
    forecast.add_argument("--frequency-mhz", type=float, metavar="F", help="rank by the sky's error at this frequency")

    simulate = command("simulate", "planning:simulate", "Make a plan's mock data, their truth and an analysis file.")
    simulate.add_argument("--seed", type=_at_least(0), metavar="N", help="default: the plan's sampler.seed")

    command("workflow", "cli:_workflow", "Run the packaged workflow in this folder. Takes Snakemake's arguments.")

    for subparser in (fit, check):
        subparser.add_argument("analysis_file", type=Path, metavar="ANALYSIS.yaml", help="the data and the model")
    for subparser in (forecast, simulate):
        subparser.add_argument("plan_file", type=Path, metavar="PLAN.yaml", help="the instruments and the model")
    for subparser in (fit, draw, predict, check, forecast, simulate):
        subparser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    for subparser in (fit, draw, predict, check, forecast):
        subparser.add_argument("--threads", type=_at_least(1), metavar="N", help="default: every core")
    for subparser in (fit, predict, check, forecast):
        subparser.add_argument("--no-plots", dest="plots", action="store_false", help="write only the data files")
    for subparser in (draw, predict):
        subparser.add_argument("--seed", type=_at_least(0), default=1, metavar="N", help="default: 1")
    for subparser in (predict, correct):
        group = subparser.add_argument_group("how to read the survey, if its header does not say")
        for key, text in SURVEY_KEYS.items():
            group.add_argument(f"--{key}", default=argparse.SUPPRESS, help=text)
    return parser
