# Fits of the mocks and of the user's analyses. Both go through `skyrecal fit`.
#
# Checkpoints are not declared: Snakemake deletes a failed job's outputs, and a retry must find them. A chain's
# job therefore leaves only a marker, and the fit's own job collects the chains.


rule fit_mock:
    input:
        layout.ANALYSIS,
        mock_inputs,
        mock_chains,
    output:
        fit_files(layout.FIT),
    log:
        "results/logs/fit_mock/{scenario}/{prior}-{method}.log",
    priority: 1
    conda:
        "../../envs/skyrecal.yaml"
    threads: mock_threads
    resources:
        mem_mb=mock_memory_mb,
        runtime=mock_minutes,
    params:
        analysis=lambda wildcards, input: input[0],
        plots=False,
        code=code_hash("analysis.run"),
    script:
        "../scripts/fit.py"


use rule fit_mock as fit_mock_chain with:
    input:
        layout.ANALYSIS,
        mock_inputs,
    output:
        temp(touch(f"{layout.FIT}/{layout.CHAIN_DONE}")),
    log:
        "results/logs/fit_mock/{scenario}/{prior}-{method}.chain{chain}.log",


rule fit_analysis:
    input:
        lambda wildcards: declarable(analysis_files(wildcards)),
        analysis_chains,
    output:
        fit_files(layout.USER_FIT),
        report(
            directory(f"{layout.USER_FIT}/plots"),
            patterns=["{plot}.png"],
            caption="../report/analysis.rst",
            category="Analyses",
            subcategory="{name}",
            labels={"plot": "{plot}"},
        ),
    log:
        "results/logs/fit_analysis/{name}.log",
    conda:
        "../../envs/skyrecal.yaml"
    threads: SETTINGS.jobs.analysis_threads
    resources:
        mem_mb=sized(SETTINGS.jobs.analysis_mem_mb),
        runtime=sized(SETTINGS.jobs.analysis_minutes),
    params:
        analysis=lambda wildcards: ANALYSES[wildcards.name].path,
        stamps=lambda wildcards: stamps(analysis_files(wildcards)),
        plots=True,
        code=code_hash("api"),
    script:
        "../scripts/fit.py"


use rule fit_analysis as fit_analysis_chain with:
    input:
        lambda wildcards: declarable(analysis_files(wildcards)),
    output:
        temp(touch(f"{layout.USER_FIT}/{layout.CHAIN_DONE}")),
    log:
        "results/logs/fit_analysis/{name}/chain{chain}.log",
    threads: 1
