# The checked settings, and the functions that the rules share.

import json
import math
import os
import sys
from pathlib import Path

from skyrecal.errors import InputError
from skyrecal.fingerprint import code_hash
from skyrecal.launcher import expose_interpreter
from skyrecal.studies.pipeline import costs, layout
from skyrecal.studies.paper.catalogue import FIGURES
from skyrecal.studies.pipeline.config import DOWNLOADED_SKIES, NAME_PATTERN, load_config
from skyrecal.studies.pipeline.layout import RunKey
from skyrecal.studies.pipeline.user_analyses import inspect_analyses

try:
    SETTINGS = load_config(
        Path(workflow.basedir, "config.yaml"), workflow.configfiles, config
    )
    ANALYSES = inspect_analyses(SETTINGS.analyses)
except InputError as error:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2)

expose_interpreter()
config.update(SETTINGS.model_dump())  # for the report
NSIDE, FITS, RUNS = SETTINGS.nside, SETTINGS.fits, SETTINGS.runs
DRAWS_PER_CHAIN = math.ceil(FITS.total_draws / FITS.chains)
OBSTACLES = {
    name: figure.obstacle(SETTINGS.scenarios, FITS.maximum_only)
    for name, figure in FIGURES.items()
}
STUDY_FILES = [
    layout.SKY,
    layout.SKY_NAME,
    layout.GAIN_ZONES,
    layout.SPECTRAL_ZONES,
    layout.PIXELS,
]


wildcard_constraints:
    scenario=NAME_PATTERN,
    name=NAME_PATTERN,
    prior="paper|scale_free",
    method="collapsed|gibbs",
    model="|".join(DOWNLOADED_SKIES),
    chain=r"\d+",


# What the default target asks for


def paper_outputs():
    if not RUNS:
        return []
    drawn = [name for name, obstacle in OBSTACLES.items() if obstacle is None]
    figures = expand(f"{layout.FIGURE}.png", prior=FITS.priors, figure=drawn)
    compared = [run for run in RUNS if run.method == "gibbs"] or RUNS[:1]
    chains = [
        run.path(f"{layout.CHAINS_FIGURE}.png")
        for run in compared
        if not FITS.maximum_only
    ]
    tables = [
        table_files(name)
        for name in ("scenarios", "recovery", "convergence", "paper_comparison")
    ]
    return [*figures, *chains, *tables]


def analysis_outputs():
    return expand(fit_files(layout.USER_FIT), name=ANALYSES)


def fit_files(folder):
    return [f"{folder}/{name}" for name in layout.FIT_FILES]


def table_files(name):
    return [f"{layout.TABLE.format(table=name)}.{suffix}" for suffix in ("csv", "html")]


def reported_table(name, label):
    def flagged(path, kind):
        labels = {"table": label, "format": kind}
        return report(
            path, f"../report/tables/{name}.rst", category="Tables", labels=labels
        )

    return list(map(flagged, table_files(name), ("CSV", "Browse")))


def summaries():
    folders = {" ".join(run): run.path(layout.FIT) for run in RUNS}
    folders |= {
        f"analysis {name}": layout.USER_FIT.format(name=name) for name in ANALYSES
    }
    return {name: f"{folder}/summary.json" for name, folder in folders.items()}


def tell_what_was_left_out():
    for obstacle in dict.fromkeys(filter(None, OBSTACLES.values())) if RUNS else ():
        numbers = [name[:2] for name in FIGURES if OBSTACLES[name] == obstacle]
        logger.warning(f"Figures not drawn: {', '.join(numbers)}. They {obstacle}.")


def tell_warnings():
    """The paper's zero-mean prior always fails the target's check, so those fits share one line."""
    zero_mean = {
        " ".join(run)
        for run in RUNS
        if run.prior == "paper" and not SETTINGS.scenarios[run.scenario].varies_index
    }
    expected = 0
    for name, path in summaries().items():
        summary = (
            json.loads(Path(path).read_text(encoding="utf-8"))
            if os.path.exists(path)
            else {}
        )
        warnings = summary.get("warnings", [])
        if name in zero_mean and warnings and summary["converged"]:
            expected += 1
        else:
            for warning in warnings:
                logger.warning(f"{name}: {warning}")
    if expected:
        logger.warning(
            f"{expected} fits under the paper's zero-mean prior have warnings in results/tables/verdicts.csv. "
            "That prior does not describe the sky: see docs/paper.md."
        )


# The sky and the mocks


def sky_source():
    if SETTINGS.sky in DOWNLOADED_SKIES:
        patterns = {"map": layout.DOWNLOAD, "name": layout.DOWNLOAD_NAME}
        return {
            key: pattern.format(model=SETTINGS.sky) for key, pattern in patterns.items()
        }
    return (
        {}
        if SETTINGS.sky == "builtin"
        else {"map": literal(os.path.expanduser(SETTINGS.sky))}
    )


def literal(path):
    """A user's path, whose braces are not wildcards."""
    return lambda wildcards: path


def survey(wildcards):
    return SETTINGS.survey_of(wildcards.scenario)


def run_of(wildcards):
    return RunKey(wildcards.scenario, wildcards.prior, wildcards.method)


def gain_section(wildcards):
    width = "flat" if wildcards.prior == "paper" else FITS.gain_prior_sigma
    return {"subzones": SETTINGS.zones.subzones, "prior_sigma": width}


def sampler_section(wildcards):
    section = {"method": wildcards.method, "seed": SETTINGS.seed}
    if FITS.maximum_only:
        return section | {"maximum_only": True}
    warmup = {"warmup": FITS.warmup} if wildcards.method == "gibbs" else {}
    return section | {"chains": FITS.chains, "draws": DRAWS_PER_CHAIN} | warmup


# Fits


def mock_inputs(wildcards):
    patterns = [layout.TARGET, layout.REFERENCES, layout.REFERENCE_NOISE]
    if wildcards.prior == "paper":
        patterns += [layout.PRIOR_WIDTH, layout.PRIOR_MEAN]
    if SETTINGS.scenarios[wildcards.scenario].varies_index:
        patterns += [layout.SPECTRAL_ZONES]
    return [run_of(wildcards).path(pattern) for pattern in patterns]


def splits_chains(wildcards):
    """Each chain's job repeats the set-up, which is nearly all of the work of `collapsed`."""
    split = SETTINGS.jobs.split_chains
    if split == "auto":
        split = wildcards.method == "gibbs" and NSIDE >= 128
    return split and not FITS.maximum_only


def mock_chains(wildcards):
    chains = range(FITS.chains) if splits_chains(wildcards) else []
    return expand(
        f"{run_of(wildcards).path(layout.FIT)}/{layout.CHAIN_DONE}", chain=chains
    )


def analysis_chains(wildcards):
    chains = (
        range(ANALYSES[wildcards.name].chains)
        if SETTINGS.jobs.split_chains is True
        else []
    )
    return expand(
        f"{layout.USER_FIT}/{layout.CHAIN_DONE}", name=wildcards.name, chain=chains
    )


def mock_threads(wildcards):
    """Small fits are many, and keep the cores busier side by side."""
    long = wildcards.method == "gibbs" and not splits_chains(wildcards)
    return min(FITS.chains, 4) if long else 1


def mock_memory_mb(wildcards, attempt):
    scenario = SETTINGS.scenarios[wildcards.scenario]
    return costs.fit_memory_mb(scenario, wildcards.method, FITS.total_draws).at(
        NSIDE, attempt
    )


def mock_minutes(wildcards, attempt):
    chains = 1 if "chain" in wildcards.keys() else FITS.chains
    iterations = chains * (DRAWS_PER_CHAIN + FITS.warmup)
    return costs.fit_minutes(
        SETTINGS.scenarios[wildcards.scenario], wildcards.method, iterations
    ).at(NSIDE, attempt)


def sized(fixed, per_megapixel=0):
    """A resource that grows with nside and with each retry."""
    return lambda wildcards, attempt: costs.Cost(fixed, per_megapixel).at(
        NSIDE, attempt
    )


# Tables and figures


def study_inputs(scenarios, runs):
    files = [*STUDY_FILES, *expand(layout.TRUTH, scenario=scenarios)]
    return files + [
        run.path(path)
        for run in runs
        for path in (layout.TARGET, *fit_files(layout.FIT))
    ]


def study_params(scenarios, runs):
    """The arguments of `load_study`."""
    return {
        "scenarios": {name: SETTINGS.survey_of(name) for name in scenarios},
        "runs": [list(run) for run in runs],
    }


def figure_study(figure, wildcards):
    scenarios = figure.scenarios(SETTINGS.scenarios)
    return scenarios, [
        RunKey(name, wildcards.prior, FITS.method)
        for name in scenarios
        if figure.needs_fit
    ]


def chains_study(wildcards):
    return [wildcards.scenario], [
        run for run in RUNS if run[:2] == (wildcards.scenario, wildcards.prior)
    ]
