# The work of the Snakefile's rules, each in the function of its name.

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from threadpoolctl import threadpool_limits

import skyrecal
from skyrecal import planning
from skyrecal.analysis.load import load_analysis
from skyrecal.errors import InputError
from skyrecal.figures.style import figure_style, save_figure
from skyrecal.io.atomic import atomic_path, write_text
from skyrecal.io.sky_model_file import SKY_MODEL, read_sky_terms, write_sky_model
from skyrecal.io.tables import write_csv
from skyrecal.sky.pixels import change_frame, nside_of
from skyrecal.studies.haslam import correction, figures, files, predictions, published_sky, recovery, refits, tables
from skyrecal.studies.pipeline.jobs import logged

given, made, params, terminal = snakemake.input, snakemake.output, snakemake.params, sys.stderr


def fits(paths):
    """A full fit is named by its folder."""
    return [path.parent if path.name == "summary.json" else path for path in map(Path, paths)]


def check_folder():
    return Path(given.check[0]).parent if given.check else None


def download():
    outcomes = list(files.download(params.folder, params.manifest, params.mirror))
    for stream in (sys.stdout, terminal):
        print(*([message for _, message in outcomes] or ["No file is missing."]), sep="\n", file=stream)
    if failures := sum(failed for failed, _ in outcomes):
        raise InputError(f"data: {failures} files could not be fetched. Those that could are kept.")


def analysis_file():
    write_text(made[0], yaml.safe_dump(params.settings, sort_keys=False))


def inputs():
    write_text(made[0], "\n".join(params.notes or ["Nothing is left out."]) + "\n")


def inject():
    survey = correction.read_survey(params.target)
    gain = recovery.injected_gain(params.injection, nside_of(survey.values), survey.frame)
    correction.write_maps(made[0], {"TEMPERATURE": gain * survey.values}, survey.frame, params.target)


def refit():
    analysis = load_analysis(given.analysis)
    baseline = correction.read_refit(given.start[0]) if given.start else None
    arrays = refits.refit(analysis.problem, baseline, np.random.default_rng(analysis.options.seed))
    with atomic_path(made[0]) as temporary:
        np.savez(temporary, **arrays)


def maps():
    models, survey = fits(given.models), correction.read_survey(params.target)
    baseline = correction.read_correction(models[0])
    published = correction.published_maps(baseline, correction.systematic_covariance(models, check_folder()))
    corrected = correction.corrected_survey(survey.values, published)
    correction.write_maps(made.correction, published, baseline.frame, params.target)
    correction.write_maps(made.corrected, corrected, baseline.frame, params.target)
    write_csv(made.surveys, tables.survey_table(baseline))
    save_figure(figures.maps_figure(survey.values, corrected, published, baseline.frame), made.figure)


def sky_model():
    models, target = fits(given.models), load_analysis(given.analysis).problem.target
    terms, about = read_sky_terms(models[0] / SKY_MODEL)
    survey_k = change_frame(target.temperature_k, target.frame, "G")
    systematic = correction.systematic_covariance(models, check_folder())
    write_sky_model(Path(made[0]), published_sky.widened(terms, survey_k, target.frequency_mhz, systematic), about)


def comparison():
    table = tables.comparison_table(fits(given.models), check_folder())
    write_csv(made.comparison, table)
    write_csv(made.chi_square, tables.chi_square_table(fits(given.models)[0]))
    save_figure(figures.comparison_figure(table), made.figure)


def check():
    planning.check(Path(given.analysis), Path(made[0]).parent, threads=snakemake.threads)


def forecast():
    planning.forecast(Path(given.analysis), Path(made[0]).parent, choose=1, threads=snakemake.threads)


def left_out():
    problem = load_analysis(given.analysis).problem
    gsm = predictions.gsm2016(*given.gsm2016) if given.gsm2016 else None
    table = predictions.prediction_table(problem, check_folder(), gsm)
    for folder in fits(given.without_74):
        references = {own["name"]: own for own in params.references}
        row = predictions.fine_row(problem, references, skyrecal.open_sky_model(folder), gsm)
        table = pd.concat([table, pd.DataFrame([row])])
    write_csv(made.predictions, table)
    write_csv(made.left_out, tables.left_out_table(fits(given.models), check_folder()))


def recovered():
    baseline, *others = map(correction.read_correction, fits(given))
    named = dict(zip((fit.stem for fit in fits(given)[1:]), others, strict=True))
    rows = [
        {"fit": name, **recovery.recovery(baseline, other, params.injections.get(name, recovery.RELEASE_STEP))}
        for name, other in named.items()
    ]
    write_csv(made.table, pd.DataFrame(rows))
    save_figure(figures.recovery_figure(baseline, named), made.figure)


with logged(snakemake.log[0]), figure_style(), threadpool_limits(1):
    globals()[snakemake.rule]()
