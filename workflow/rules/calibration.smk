# Simulate and fit over and over, to see how often the error bars hold the truth.

CALIBRATION = SETTINGS.calibration
TRIALS = "results/calibration/trials/{case}/{first}-{last}.csv"


rule calibration:
    input:
        table_files("coverage"),
        "results/calibration/ranks.png",


rule calibration_batch:
    input:
        layout.SKY,
        declarable(CALIBRATION.template_files),
    output:
        TRIALS,
    log:
        "results/logs/calibration/{case}/{first}-{last}.log",
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(2000, 600),
        runtime=sized(5 + CALIBRATION.repeats_per_job, 2 * CALIBRATION.repeats_per_job),
    params:
        templates=lambda wildcards: CALIBRATION.templates,
        stamps=stamps(CALIBRATION.template_files),
        draws=CALIBRATION.draws,
        seed=SETTINGS.seed,
        code=code_hash("studies.validation.calibration", "studies.paper.mock_files"),
    script:
        "../scripts/calibration_batch.py"


rule coverage:
    input:
        sky_name=layout.SKY_NAME,
        trials=[
            TRIALS.format(
                case=case,
                first=first,
                last=min(first + CALIBRATION.repeats_per_job, CALIBRATION.repeats) - 1,
            )
            for case in dict.fromkeys(CALIBRATION.cases)
            for first in range(0, CALIBRATION.repeats, CALIBRATION.repeats_per_job)
        ],
    output:
        reported_table("coverage", "Coverage of the gains' intervals"),
        png=report(
            "results/calibration/ranks.png",
            caption="../report/ranks.rst",
            category="Validation",
            labels={"figure": "rank plots"},
        ),
        pdf="results/calibration/ranks.pdf",
    log:
        "results/logs/coverage.log",
    localrule: True
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(500),
        runtime=sized(5),
    params:
        code=code_hash(
            "studies.validation.calibration",
            "studies.validation.calibration_figure",
            "figures.style",
            "studies.pipeline.table_files",
        ),
    script:
        "../scripts/coverage_table.py"
