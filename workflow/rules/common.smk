# The functions that the rules share.

import math
import os
import re
from pathlib import Path

from skyrecal.fingerprint import code_hash
from skyrecal.studies.paper.catalogue import FIGURES
from skyrecal.studies.pipeline import costs, layout
from skyrecal.studies.pipeline.config import DOWNLOADED_SKIES, NAME_PATTERN
from skyrecal.studies.pipeline.layout import LOGS, RESULTS, RunKey
from skyrecal.studies.pipeline.user_files import UserFiles

NSIDE = SETTINGS.nside
FITS = SETTINGS.fits
RUNS = SETTINGS.runs
PAPER_PREFIX = f"{layout.PAPER_SAMPLER}_"
PAPER_TABLES = ("scenarios", "recovery", "convergence", "paper_comparison")
SWEEPS_ARE_SLOW = NSIDE >= 128


wildcard_constraints:
    scenario=NAME_PATTERN,
    name=NAME_PATTERN,
    prior="paper|scale_free",
    method=f"collapsed|gibbs|{layout.PAPER_CHAIN}",
    model="|".join(DOWNLOADED_SKIES),
    chain=r"\d+",
    prefix=f"({PAPER_PREFIX})?",


def sized(fixed, per_megapixel=0):
    """A resource that grows with nside and with each retry."""
    return costs.Cost(fixed, per_megapixel).resource(NSIDE)


def tell_results():
    from skyrecal.studies.pipeline.closing import closing_summary  # slow to import

    files = {str(file) for job in workflow.dag.jobs for file in job.output}
    if text := closing_summary(SETTINGS, set(filter(os.path.exists, files))):
        logger.info(text)


# What the targets ask for


def paper_outputs(folders, prefix=""):
    """The figures in each of these folders, and the tables."""
    figures = [
        f"{layout.FIGURE}.png".format(figures=folder, figure=name)
        for name, figure in FIGURES.items()
        for folder in figure_folders(figure, folders, SETTINGS.mapped_scenarios)
    ]
    tables = [*(PAPER_TABLES if RUNS else ()), "verdicts"]
    return figures + [table_files(prefix + name) for name in tables]


def chains_figures():
    compared = [run for run in RUNS if run.method == "gibbs"] or RUNS[:1]
    files = [run.path(f"{layout.CHAINS_FIGURE}.png") for run in compared]
    return [] if FITS.maximum_only else files


def analysis_outputs():
    return expand(fit_files(layout.USER_FIT, layout.EVERY_FITS_FILES), name=ANALYSES)


def fit_files(folder, names=layout.FIT_FILES):
    return [f"{folder}/{name}" for name in names]


def table_files(name):
    return [f"{layout.TABLE.format(table=name)}.{suffix}" for suffix in ("csv", "html")]


# The report


def reported_table(name, label):
    caption = f"../report/tables/{name.removeprefix('{prefix}')}.rst"

    def flagged(path, kind):
        def labels(wildcards):
            prefix = wildcards.get("prefix", "").replace("_", " ")
            return {"table": prefix + label, "format": kind}

        return report(path, caption, category="Tables", labels=labels)

    return list(map(flagged, table_files(name), ("CSV", "Browse")))


def reported_figure(stem, caption, category, **options):
    png = report(f"{stem}.png", f"../report/{caption}.rst", category, **options)
    return [png, f"{stem}.pdf"]


def reported_plot(path, category, caption):
    labels = {"name": "{name}", "plot": Path(path).stem}
    return report(path, f"../report/{caption}.rst", category=category, labels=labels)


def reported_plots(folder, category, caption):
    return report(
        directory(folder),
        patterns=["{plot}.png"],
        caption=f"../report/{caption}.rst",
        category=category,
        subcategory="{name}",
        labels={"plot": "{plot}"},
    )


# The mocks and their fits


def sky_files():
    """The map, and for a download its name too."""
    if SETTINGS.sky in DOWNLOADED_SKIES:
        return expand([layout.DOWNLOAD, layout.DOWNLOAD_NAME], model=SETTINGS.sky)
    return [] if SETTINGS.sky == "builtin" else [os.path.expanduser(SETTINGS.sky)]


def run_of(wildcards):
    return RunKey(wildcards.scenario, wildcards.prior, wildcards.method)


def mock_inputs(wildcards):
    patterns = [layout.TARGET, layout.REFERENCES, layout.REFERENCE_NOISE]
    if wildcards.prior == "paper":
        patterns += [layout.PRIOR_WIDTH, layout.PRIOR_MEAN]
    if SETTINGS.scenarios[wildcards.scenario].varies_index:
        patterns += [layout.SPECTRAL_ZONES]
    return [run_of(wildcards).path(pattern) for pattern in patterns]


def gain_section(wildcards):
    width = "flat" if wildcards.prior == "paper" else FITS.gain_prior_sigma
    return {"subzones": SETTINGS.zones.subzones, "prior_sigma": width}


def mock_chains(wildcards):
    """Each chain's job repeats the set-up, so it pays only for long chains."""
    split = SETTINGS.jobs.split_chains
    if split == "auto":
        split = SWEEPS_ARE_SLOW
    has_chains = wildcards.method == "gibbs" and not FITS.maximum_only
    chains = FITS.chains if split and has_chains else 0
    return chain_markers(run_of(wildcards).path(layout.FIT), chains)


def chain_markers(folder, chains):
    return expand(f"{folder}/{layout.CHAIN_DONE}", chain=range(chains))


def mock_threads(wildcards):
    """Small fits are many, and keep the cores busier side by side."""
    long = wildcards.method == "gibbs" and SWEEPS_ARE_SLOW
    return min(FITS.chains, 4) if long and not mock_chains(wildcards) else 1


def mock_memory_mb(wildcards, attempt):
    scenario = SETTINGS.scenarios[wildcards.scenario]
    draws = math.prod(SETTINGS.length_of(run_of(wildcards)))
    return costs.fit_memory_mb(scenario, wildcards.method, draws).at(NSIDE, attempt)


def mock_minutes(wildcards, attempt):
    scenario = SETTINGS.scenarios[wildcards.scenario]
    chains, draws = SETTINGS.length_of(run_of(wildcards))
    iterations = (1 if "chain" in wildcards.keys() else chains) * (draws + FITS.warmup)
    return costs.fit_minutes(scenario, wildcards.method, iterations).at(NSIDE, attempt)


# Tables and figures. Each shows a study: some scenarios, and some fits of them.


def study_inputs(scenarios, runs):
    files = [*layout.STUDY_FILES, *expand(layout.TRUTH, scenario=scenarios)]
    of_each_run = [layout.TARGET, *fit_files(layout.FIT)]
    return files + [run.path(path) for run in runs for path in of_each_run]


def study_params(scenarios, runs):
    """The arguments of `load_study`. Snakemake notices a change only in plain values."""
    return {
        "scenarios": {name: SETTINGS.survey_of(name) for name in scenarios},
        "runs": [list(run) for run in runs],
    }


def table_runs(wildcards):
    return SETTINGS.paper_sampler_runs if wildcards.prefix else RUNS


def table_analyses(wildcards):
    return [] if wildcards.prefix else list(ANALYSES)


def table_memory_mb(wildcards, attempt):
    draws = sum(math.prod(SETTINGS.length_of(run)) for run in table_runs(wildcards))
    return costs.Cost(400 + 13e-3 * draws, 120).at(NSIDE, attempt)


def summaries(wildcards):
    folders = [run.path(layout.FIT) for run in table_runs(wildcards)]
    folders += expand(layout.USER_FIT, name=table_analyses(wildcards))
    return [f"{folder}/summary.json" for folder in folders]


def figure_folders(figure, folders, scenarios):
    subfolders = figure.subfolders(SETTINGS.scenarios, FITS.maximum_only, scenarios)
    return [folder + subfolder for folder in folders for subfolder in subfolders]


def figure_study(wildcards):
    figure = FIGURES[wildcards.figure]
    folder, _, scenario = wildcards.figures.partition("/")
    scenarios = [scenario] if scenario else figure.scenarios(SETTINGS.scenarios)
    fit = (folder, FITS.method)
    if folder == layout.PAPER_SAMPLER:
        fit = ("paper", layout.PAPER_CHAIN)
    return scenarios, [RunKey(name, *fit) for name in scenarios if figure.needs_fit]


def chains_study(wildcards):
    runs = [run for run in RUNS if run[:2] == (wildcards.scenario, wildcards.prior)]
    return [wildcards.scenario], runs


# The user's analyses


def analyses_pattern(has_target):
    names = [name for name, own in ANALYSES.items() if own.has_target == has_target]
    return "|".join(map(re.escape, names)) or "(?!)"


def analysis_chains(wildcards):
    is_split = SETTINGS.jobs.split_chains is True
    chains = ANALYSES[wildcards.name].chains if is_split else 0
    return chain_markers(layout.USER_FIT.format(name=wildcards.name), chains)


# The long studies


def trial_fits(wildcards):
    """What the trials take from the settings of `calibration`. Those of plans take nothing."""
    if wildcards.study == "plan_validation":
        return {}
    calibration = SETTINGS.calibration
    return {"draws": calibration.draws, "templates": calibration.templates}


def trial_templates(wildcards):
    paths = SETTINGS.calibration.template_files if trial_fits(wildcards) else []
    return UserFiles(paths)


def timing_inputs(wildcards):
    if wildcards.case == "rebuild":
        return STUDY.fit_inputs("baseline")
    return {"sky": [] if wildcards.measure == "shipped_sky" else sky_files()[:1]}


def timing_cost(*cost):
    """As `sized`, but at the timing's own nside."""
    return lambda wildcards, attempt: costs.Cost(*cost).at(
        int(wildcards.nside), attempt
    )


def validation_figure(study):
    if not study.figure:
        return []
    caption, labels = Path(study.figure).name, {"figure": study.label}
    return reported_figure(study.figure, caption, "Validation", labels=labels)
