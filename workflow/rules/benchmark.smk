# The cost of an effective sample, of a whole fit, and of a sky model.
# Each row is a process of its own, which takes all the cores to be undisturbed.

BENCHMARK = SETTINGS.benchmark
BENCHMARK_ROW = "results/benchmark/rows/{measure}/{case}-{nside}.csv"
SKY_MODEL_DRAWS = 400  # as many as it stores


rule benchmark:
    input:
        table_files("benchmark"),
        "results/benchmark/benchmark.png",


rule benchmark_row:
    input:
        **sky_source(),
    output:
        BENCHMARK_ROW,
    log:
        "results/logs/benchmark/{measure}/{case}-{nside}.log",
    conda:
        "../../envs/skyrecal.yaml"
    threads: workflow.cores or 2
    resources:
        mem_mb=lambda wildcards, attempt: costs.Cost(3000, 1200).at(
            int(wildcards.nside), attempt
        ),
        runtime=lambda wildcards, attempt: costs.Cost(30, 20).at(
            int(wildcards.nside), attempt
        ),
    params:
        options=lambda wildcards: {
            "draws": (
                SKY_MODEL_DRAWS
                if wildcards.measure == "sky_model"
                else BENCHMARK.draws
            ),
            "gibbs_seconds": BENCHMARK.gibbs_seconds,
            "commit": BENCHMARK.against,
        },
        code=code_hash(
            "studies.validation.benchmark",
            "api",
            "analysis.redraw",
            "simulate.builtin_sky",
            "simulate.skies",
        ),
    script:
        "../scripts/benchmark_row.py"


rule benchmark_table:
    input:
        sky_name=layout.SKY_NAME,
        rows=[
            BENCHMARK_ROW.format(measure="samples", case=variant, nside=nside)
            for variant, nside in BENCHMARK.rows
        ],
    output:
        reported_table("benchmark", "Time and memory"),
        png=report(
            "results/benchmark/benchmark.png",
            caption="../report/benchmark.rst",
            category="Validation",
            labels={"figure": "time and memory"},
        ),
        pdf="results/benchmark/benchmark.pdf",
    log:
        "results/logs/benchmark_table.log",
    localrule: True
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(500),
        runtime=sized(5),
    params:
        code=code_hash(
            "studies.validation.benchmark",
            "studies.validation.benchmark_figure",
            "figures.style",
            "studies.pipeline.table_files",
        ),
    script:
        "../scripts/benchmark_table.py"


rule whole_fits:
    input:
        expand(
            BENCHMARK_ROW,
            measure="whole_fit",
            case=BENCHMARK.whole_fits,
            nside=BENCHMARK.size_nside,
        ),
    output:
        reported_table("whole_fits", "Whole fits"),
    log:
        "results/logs/whole_fits.log",
    localrule: True
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(500),
        runtime=sized(5),
    script:
        "../scripts/timing_table.py"


use rule whole_fits as sky_speed with:
    input:
        expand(
            BENCHMARK_ROW,
            measure="sky_model",
            case="real_spectrum",
            nside=BENCHMARK.nsides,
        ),
    output:
        reported_table("sky_speed", "Cost of the sky model"),
    log:
        "results/logs/sky_speed.log",


rule radio_sky_speed:
    output:
        reported_table("radio_sky_speed", "Cost of the shipped sky"),
    log:
        "results/logs/radio_sky_speed.log",
    conda:
        "../../envs/skyrecal.yaml"
    threads: workflow.cores or 2
    resources:
        mem_mb=sized(2000),
        runtime=sized(10),
    params:
        code=code_hash("studies.validation.shipped_speed"),
    script:
        "../scripts/shipped_speed.py"
