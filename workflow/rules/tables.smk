# Tables, each as CSV and as a page for the report. `prefix` is empty, but for those of the target `paper_sampler`.


rule paper_tables:
    input:
        lambda wildcards: study_inputs(SETTINGS.scenarios, table_runs(wildcards)),
    output:
        reported_table("{prefix}scenarios", "Scenarios (the paper's Table 1)"),
        reported_table("{prefix}recovery", "Recovery of the truth"),
        reported_table("{prefix}convergence", "Autocorrelation, ESS and R-hat"),
        reported_table("{prefix}paper_comparison", "The paper's numbers beside ours"),
    log:
        f"{LOGS}/{{prefix}}paper_tables.log",
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=table_memory_mb,
        runtime=sized(10, 2),
    params:
        study=lambda wildcards: study_params(SETTINGS.scenarios, table_runs(wildcards)),
        code=code_hash(
            "studies.paper.tables",
            "studies.paper.quotes",
            "studies.pipeline.tables",
        ),
    script:
        "../scripts/paper_tables.py"


rule verdicts:
    input:
        summaries,
    output:
        reported_table("{prefix}verdicts", "Verdicts and warnings"),
    log:
        f"{LOGS}/{{prefix}}verdicts.log",
    localrule: True
    conda:
        "../../envs/skyrecal.yaml"
    params:
        study=lambda wildcards: study_params(SETTINGS.scenarios, table_runs(wildcards)),
        analyses=table_analyses,
        code=code_hash("studies.pipeline.findings", "studies.pipeline.tables"),
    script:
        "../scripts/verdicts.py"


rule provenance:
    input:
        sky=[layout.SKY] if RUNS else [],
        verdicts=table_files("verdicts"),
    output:
        reported_table("provenance", "Provenance"),
    log:
        f"{LOGS}/provenance.log",
    localrule: True
    conda:
        "../../envs/skyrecal.yaml"
    params:
        settings=SETTINGS.model_dump(exclude={"jobs", "survey", "scenarios"}),
        fit_code=code_hash("analysis.run"),
        code=code_hash("studies.pipeline.tables"),
    script:
        "../scripts/provenance.py"
