# The user's own data: fits, checks and predictions of `analyses`, and forecasts and mocks of `plans`.

CHECK, FORECAST, SIMULATION = (
    f"{RESULTS}/{kind}/{{name}}" for kind in ("checks", "forecasts", "simulations")
)
PREDICTED = {name: layout.USER_FIT.format(name=name) for name in ANALYSES} or {
    run.scenario: run.path(layout.FIT)
    for run in sorted(RUNS, key=lambda run: run.prior != "scale_free")[:1]
}


rule analyses:
    """Only the entries of `analyses`."""
    input:
        analysis_outputs(),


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


rule predictions:
    input:
        expand(f"{RESULTS}/predictions/{{name}}", name=PREDICTED),


rule fit_analysis:
    input:
        lambda wildcards: ANALYSES[wildcards.name].inputs,
        analysis_chains,
    output:
        fit_files(layout.USER_FIT),
        reported_plots(f"{layout.USER_FIT}/plots", "Analyses", "analysis"),
    log:
        f"{LOGS}/fit_analysis/{{name}}.log",
    wildcard_constraints:
        name=analyses_pattern(has_target=True),
    conda:
        "../../envs/skyrecal.yaml"
    threads: SETTINGS.jobs.analysis_threads
    resources:
        mem_mb=sized(SETTINGS.jobs.analysis_mem_mb),
        runtime=sized(SETTINGS.jobs.analysis_minutes),
    params:
        analysis=lambda wildcards: ANALYSES[wildcards.name].paths[0],
        stamps=lambda wildcards: ANALYSES[wildcards.name].stamps,
        plots=True,
        code=code_hash("api"),
    script:
        "../scripts/fit.py"


use rule fit_analysis as fit_night with:
    output:
        fit_files(layout.USER_FIT, layout.EVERY_FITS_FILES),
        reported_plots(f"{layout.USER_FIT}/plots", "Analyses", "analysis"),
    wildcard_constraints:
        name=analyses_pattern(has_target=False),


use rule fit_analysis as fit_analysis_chain with:
    input:
        lambda wildcards: ANALYSES[wildcards.name].inputs,
    output:
        temp(touch(f"{layout.USER_FIT}/{layout.CHAIN_DONE}")),
    log:
        f"{LOGS}/fit_analysis/{{name}}/chain{{chain}}.log",
    threads: 1


rule check_analysis:
    input:
        lambda wildcards: ANALYSES[wildcards.name].inputs,
    output:
        f"{CHECK}/leave_one_out.csv",
        f"{CHECK}/predictions.csv",
        reported_plot(f"{CHECK}/leave_one_out.png", "Checks", "check"),
        reported_plot(f"{CHECK}/left_out_references.png", "Checks", "check"),
    log:
        f"{LOGS}/check/{{name}}.log",
    conda:
        "../../envs/skyrecal.yaml"
    threads: SETTINGS.jobs.analysis_threads
    resources:
        mem_mb=sized(SETTINGS.jobs.analysis_mem_mb),
        runtime=sized(4 * SETTINGS.jobs.analysis_minutes),
    params:
        command="check",
        file=lambda wildcards: ANALYSES[wildcards.name].paths[0],
        stamps=lambda wildcards: ANALYSES[wildcards.name].stamps,
        code=code_hash("planning"),
    script:
        "../scripts/plan.py"


use rule check_analysis as forecast_plan with:
    input:
        lambda wildcards: PLANS[wildcards.name].inputs,
    output:
        f"{FORECAST}/forecast.fits",
        f"{FORECAST}/candidates.csv",
        reported_plot(f"{FORECAST}/forecast.png", "Plans", "forecast"),
    log:
        f"{LOGS}/forecast/{{name}}.log",
    params:
        command="forecast",
        choose=SETTINGS.choose,
        file=lambda wildcards: PLANS[wildcards.name].paths[0],
        stamps=lambda wildcards: PLANS[wildcards.name].stamps,


use rule check_analysis as simulate_plan with:
    input:
        lambda wildcards: PLANS[wildcards.name].inputs,
    output:
        f"{SIMULATION}/analysis.yaml",
        reported_plot(f"{SIMULATION}/mock.png", "Plans", "simulate"),
    log:
        f"{LOGS}/simulate/{{name}}.log",
    threads: 1
    params:
        command="simulate",
        file=lambda wildcards: PLANS[wildcards.name].paths[0],
        stamps=lambda wildcards: PLANS[wildcards.name].stamps,


rule predict:
    input:
        lambda wildcards: f"{PREDICTED[wildcards.name]}/sky_model.nc",
        INSTRUMENT.inputs,
    output:
        reported_plots(f"{RESULTS}/predictions/{{name}}", "Predictions", "prediction"),
    log:
        f"{LOGS}/predict/{{name}}.log",
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(SETTINGS.jobs.analysis_mem_mb),
        runtime=sized(SETTINGS.jobs.analysis_minutes),
    params:
        settings=SETTINGS.predictions.model_dump(),
        seed=SETTINGS.seed,
        stamps=INSTRUMENT.stamps,
        code=code_hash("prediction"),
    script:
        "../scripts/predict.py"
