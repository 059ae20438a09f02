# Tables, each as CSV and as a page for the report.


rule scenario_table:
    output:
        reported_table("scenarios", "Scenarios (the paper's Table 1)"),
    log:
        "results/logs/scenario_table.log",
    localrule: True
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(200),
        runtime=sized(2),
    params:
        scenarios={name: SETTINGS.survey_of(name) for name in SETTINGS.scenarios},
        draws=1 if FITS.maximum_only else FITS.chains * DRAWS_PER_CHAIN,
        code=code_hash("studies.pipeline.overview", "studies.pipeline.table_files"),
    script:
        "../scripts/scenario_table.py"


rule recovery_tables:
    input:
        study_inputs(SETTINGS.scenarios, RUNS),
    output:
        reported_table("recovery", "Recovery of the truth"),
        reported_table("convergence", "Autocorrelation, ESS and R-hat"),
        reported_table("paper_comparison", "The paper's numbers beside ours"),
    log:
        "results/logs/recovery_tables.log",
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(400 + 13e-3 * len(RUNS) * FITS.total_draws, 120),
        runtime=sized(10, 2),
    params:
        study=study_params(SETTINGS.scenarios, RUNS),
        method=FITS.method,
        code=code_hash(
            "studies.paper.tables",
            "studies.paper.quotes",
            "studies.pipeline.table_files",
        ),
    script:
        "../scripts/recovery_tables.py"


rule verdicts:
    input:
        list(summaries().values()),
    output:
        reported_table("verdicts", "Convergence verdicts and warnings"),
    log:
        "results/logs/verdicts.log",
    localrule: True
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(200),
        runtime=sized(2),
    params:
        fits=list(summaries()),
        code=code_hash("studies.pipeline.overview", "studies.pipeline.table_files"),
    script:
        "../scripts/verdicts.py"


rule provenance:
    input:
        sky=[layout.SKY] if RUNS else [],
        verdicts=table_files("verdicts"),
    output:
        reported_table("provenance", "Provenance"),
    log:
        "results/logs/provenance.log",
    localrule: True
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(200),
        runtime=sized(2),
    params:
        settings=SETTINGS.model_dump(exclude={"jobs", "survey", "scenarios"}),
        fit_code=code_hash("analysis.run"),
        code=code_hash("studies.pipeline.overview", "studies.pipeline.table_files"),
    script:
        "../scripts/provenance.py"
