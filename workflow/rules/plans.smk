# Checks of the user's analyses, forecasts and mocks of their plans, and the validation of both.

CHECK, FORECAST, SIMULATION = (
    f"results/{kind}/{{name}}" for kind in ("checks", "forecasts", "simulations")
)
PLAN_TRIAL = "results/plan_validation/{case}/{repeat}.csv"


rule check:
    """Each reference of each entry of `analyses`, against the others."""
    input:
        expand(f"{CHECK}/leave_one_out.csv", name=ANALYSES),


rule forecast:
    input:
        expand(f"{FORECAST}/forecast.fits", name=PLANS),


rule simulate:
    input:
        expand(f"{SIMULATION}/analysis.yaml", name=PLANS),


rule check_analysis:
    input:
        lambda wildcards: declarable(analysis_files(wildcards)),
    output:
        f"{CHECK}/leave_one_out.csv",
        f"{CHECK}/predictions.csv",
        plan_figure(f"{CHECK}/leave_one_out.png", "Checks", "check"),
        plan_figure(f"{CHECK}/left_out_references.png", "Checks", "check"),
    log:
        "results/logs/check/{name}.log",
    conda:
        "../../envs/skyrecal.yaml"
    threads: SETTINGS.jobs.analysis_threads
    resources:
        mem_mb=sized(SETTINGS.jobs.analysis_mem_mb),
        runtime=sized(4 * SETTINGS.jobs.analysis_minutes),
    params:
        command="check",
        file=lambda wildcards: ANALYSES[wildcards.name].path,
        stamps=lambda wildcards: stamps(analysis_files(wildcards)),
        code=code_hash("planning"),
    script:
        "../scripts/plan.py"


use rule check_analysis as forecast_plan with:
    input:
        lambda wildcards: declarable(plan_files(wildcards)),
    output:
        f"{FORECAST}/forecast.fits",
        f"{FORECAST}/candidates.csv",
        plan_figure(f"{FORECAST}/forecast.png", "Plans", "forecast"),
    log:
        "results/logs/forecast/{name}.log",
    params:
        command="forecast",
        choose=SETTINGS.choose,
        file=lambda wildcards: PLANS[wildcards.name].path,
        stamps=lambda wildcards: stamps(plan_files(wildcards)),
        code=code_hash("planning"),


use rule check_analysis as simulate_plan with:
    input:
        lambda wildcards: declarable(plan_files(wildcards)),
    output:
        f"{SIMULATION}/analysis.yaml",
        plan_figure(f"{SIMULATION}/mock.png", "Plans", "simulate"),
    log:
        "results/logs/simulate/{name}.log",
    threads: 1
    params:
        command="simulate",
        file=lambda wildcards: PLANS[wildcards.name].path,
        stamps=lambda wildcards: stamps(plan_files(wildcards)),
        code=code_hash("planning"),


rule plan_trial:
    input:
        layout.SKY,
    output:
        PLAN_TRIAL,
    log:
        "results/logs/plan_validation/{case}/{repeat}.log",
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(2000, 600),
        runtime=sized(15, 30),
    params:
        seed=SETTINGS.seed,
        code=code_hash("studies.validation.plan_trials", "studies.paper.mock_files"),
    script:
        "../scripts/plan_trial.py"


rule plan_validation:
    input:
        [
            PLAN_TRIAL.format(case=case, repeat=repeat)
            for case, count in SETTINGS.plan_validation.items()
            for repeat in range(count)
        ],
    output:
        reported_table("plan_validation", "Checks and forecasts on mocks"),
    log:
        "results/logs/plan_validation.log",
    localrule: True
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(500),
        runtime=sized(5),
    params:
        code=code_hash("studies.validation.plan_trials", "studies.pipeline.table_files"),
    script:
        "../scripts/plan_table.py"
