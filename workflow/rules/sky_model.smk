# Predictions from the fits' sky models, and the checks of such a model's errors.

PREDICTED = {name: layout.USER_FIT.format(name=name) for name in ANALYSES} or {
    run.scenario: run.path(layout.FIT)
    for run in sorted(RUNS, key=lambda run: run.prior != "scale_free")[:1]
}
SKY_TRIALS = "results/sky_model/trials/{case}/{repeat}.csv"


rule predictions:
    input:
        expand("results/predictions/{name}", name=PREDICTED),


rule predict:
    input:
        lambda wildcards: f"{PREDICTED[wildcards.name]}/sky_model.nc",
        declarable(INSTRUMENT_FILES),
    output:
        report(
            directory("results/predictions/{name}"),
            patterns=["{plot}.png"],
            caption="../report/prediction.rst",
            category="Predictions",
            subcategory="{name}",
            labels={"plot": "{plot}"},
        ),
    log:
        "results/logs/predict/{name}.log",
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(SETTINGS.jobs.analysis_mem_mb),
        runtime=sized(SETTINGS.jobs.analysis_minutes),
    params:
        settings=SETTINGS.predictions.model_dump(),
        seed=SETTINGS.seed,
        stamps=stamps(INSTRUMENT_FILES),
        code=code_hash("prediction"),
    script:
        "../scripts/predict.py"


rule sky_errors:
    input:
        expand(
            SKY_TRIALS,
            case=["real_index", "real_spectrum"],
            repeat=range(CALIBRATION.repeats),
        ),
    output:
        reported_table("sky_errors", "Errors of the sky model"),
    log:
        "results/logs/sky_model/errors.log",
    localrule: True
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(500),
        runtime=sized(5),
    params:
        code=code_hash("studies.validation.sky_errors", "studies.pipeline.table_files"),
    script:
        "../scripts/sky_model_table.py"


rule sky_trial:
    input:
        layout.SKY,
        declarable(CALIBRATION.template_files),
    output:
        SKY_TRIALS,
    log:
        "results/logs/sky_model/{case}/{repeat}.log",
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(2000, 3000),
        runtime=sized(10, 10),
    params:
        templates=lambda wildcards: CALIBRATION.templates,
        stamps=stamps(CALIBRATION.template_files),
        draws=CALIBRATION.draws,
        seed=SETTINGS.seed,
        code=code_hash("studies.validation.sky_errors", "studies.paper.mock_files"),
    script:
        "../scripts/sky_trial.py"
