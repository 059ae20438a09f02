# Mock surveys, fits, and the figures and tables of Nasirudin & Bull (arXiv:2509.11894). See docs/workflow.md.

from snakemake.utils import min_version

min_version("9.0")


report: "workflow/report/workflow.rst"


include: "workflow/rules/settings.smk"
include: "workflow/rules/common.smk"
# The paper's chain, in order. It is the default run.
include: "workflow/rules/sky.smk"
include: "workflow/rules/mocks.smk"
include: "workflow/rules/fits.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/figures.smk"
# The rest: the user's own data, validation and timings, and the real survey.
include: "workflow/rules/analyses.smk"
include: "workflow/rules/long_studies.smk"


if STUDY:

    include: "workflow/rules/haslam.smk"


rule all:
    default_target: True
    input:
        paper_outputs(FITS.priors),
        chains_figures(),
        analysis_outputs(),
        table_files("provenance"),


rule paper_sampler:
    """The paper's plain sweep and its prior on every scenario, in one chain of the paper's length."""
    input:
        paper_outputs([layout.PAPER_SAMPLER], PAPER_PREFIX) if RUNS else [],


onsuccess:
    tell_results()
