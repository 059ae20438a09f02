# Validation and timings, which the default run leaves out. studies/pipeline/long_studies.py lists them.

from skyrecal.studies.pipeline.long_studies import (
    TIMING,
    TRIAL_MODULES,
    TRIALS,
    long_studies,
)

REPEATS = SETTINGS.calibration.repeats_per_job


rule trials:
    input:
        layout.SKY,
        lambda wildcards: trial_templates(wildcards).inputs,
    output:
        TRIALS,
    log:
        f"{LOGS}/{{study}}/{{case}}/{{repeats}}.log",
    wildcard_constraints:
        study="|".join(TRIAL_MODULES),
        repeats=r"\d+-\d+",
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(2000, 3000),
        runtime=sized(15 + REPEATS, 30 + 2 * REPEATS),
    params:
        fits=trial_fits,
        stamps=lambda wildcards: trial_templates(wildcards).stamps,
        seed=SETTINGS.seed,
        code=lambda wildcards: code_hash(
            f"studies.validation.{TRIAL_MODULES[wildcards.study]}",
            "studies.validation.calibration",
            "studies.paper.mock_files",
        ),
    script:
        "../scripts/trials.py"


# A timing takes all the cores, to be undisturbed.
rule timing:
    input:
        unpack(timing_inputs),
    output:
        TIMING,
    log:
        f"{LOGS}/benchmark/{{measure}}/{{case}}-{{nside}}.log",
    conda:
        "../../envs/skyrecal.yaml"
    threads: workflow.cores or 2
    resources:
        mem_mb=timing_cost(5000, 1200),
        runtime=timing_cost(30, 20),
    params:
        options=SETTINGS.benchmark.model_dump(include={"draws", "gibbs_seconds"}),
        code=code_hash(
            "studies.validation.benchmark", "simulate.builtin_sky", "simulate.skies"
        ),
    script:
        "../scripts/timing.py"


for target, long_study in long_studies(SETTINGS).items():

    rule:
        name:
            target
        input:
            rows=long_study.rows,
            sky_name=layout.SKY_NAME if long_study.figure else [],
        output:
            reported_table(long_study.table, long_study.label),
            figure=validation_figure(long_study),
        log:
            f"{LOGS}/{long_study.table}.log",
        localrule: True
        conda:
            "../../envs/skyrecal.yaml"
        params:
            table=long_study.table,
            code=code_hash(
                "studies.validation", "figures.style", "studies.pipeline.tables"
            ),
        script:
            "../scripts/long_study.py"
