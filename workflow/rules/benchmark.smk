# The cost of an effective sample. Each row is a process of its own, which takes all the cores to be undisturbed.

BENCHMARK = SETTINGS.benchmark
BENCHMARK_ROW = "results/benchmark/rows/{variant}-{nside}.csv"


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
        "results/logs/benchmark/{variant}-{nside}.log",
    conda:
        "../../envs/skyrecal.yaml"
    threads: workflow.cores or 2
    resources:
        mem_mb=lambda wildcards, attempt: costs.Cost(2000, 600).at(
            int(wildcards.nside), attempt
        ),
        runtime=lambda wildcards, attempt: costs.Cost(10, 10).at(
            int(wildcards.nside), attempt
        ),
    params:
        draws=BENCHMARK.draws,
        gibbs_seconds=BENCHMARK.gibbs_seconds,
        code=code_hash(
            "studies.validation.benchmark", "simulate.builtin_sky", "simulate.skies"
        ),
    script:
        "../scripts/benchmark_row.py"


rule benchmark_table:
    input:
        sky_name=layout.SKY_NAME,
        rows=[
            BENCHMARK_ROW.format(variant=variant, nside=nside)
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
            "results/benchmark/whole_fits/{case}-{nside}.csv",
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
        "../scripts/whole_fit_table.py"


use rule benchmark_row as whole_fit_row with:
    output:
        "results/benchmark/whole_fits/{case}-{nside}.csv",
    log:
        "results/logs/whole_fits/{case}-{nside}.log",
    params:
        draws=BENCHMARK.draws,
        commit=BENCHMARK.against,
        code=code_hash("studies.validation.whole_fits", "cli"),
