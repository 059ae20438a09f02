ANALYSES = STUDY.models | STUDY.proofs | {"plan": STUDY.plan}
BASELINE = ANALYSES["baseline"]
CODE = code_hash(
    *(
        f"studies.haslam.{name}"
        for name in ("tables", "figures", "predictions", "recovery")
    )
)


def summaries(names):
    return [f"{OUT}/{name}/summary.json" for name in names if name in ANALYSES]


def refits(names):
    return [f"{OUT}/{name}.npz" for name in names if name in ANALYSES]


def data_of(name):
    return [str(Path(OUT, path)) for path in files_of(ANALYSES[name])]


MODELS = summaries(["baseline"]) + refits(STUDY.models)
CHECK = [f"{OUT}/check/leave_one_out.csv"] * (len(BASELINE["references"]) > 1)


wildcard_constraints:
    variant="|".join(ANALYSES),


onstart:
    for note in STUDY.notes:
        print(f"Note: {note}", file=sys.stderr)


rule baseline:
    input:
        f"{OUT}/inputs.txt",
        summaries(["baseline"]),


rule proof:
    input:
        expand(
            f"{OUT}/{{name}}",
            name=["left_out.csv"] * len(CHECK)
            + ["recovery.csv", "forecast/candidates.csv"],
        ),


rule inputs:
    output:
        f"{OUT}/inputs.txt",
    log:
        "results/logs/haslam/inputs.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        notes=STUDY.notes,
    script:
        "steps.py"


rule analysis_file:
    output:
        f"{OUT}/{{variant}}.yaml",
    log:
        "results/logs/haslam/{variant}-analysis.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        settings=lambda wildcards: ANALYSES[wildcards.variant],
    script:
        "steps.py"


rule inject:
    input:
        BASELINE["target"]["file"],
    output:
        f"{OUT}/{{variant}}.fits",
    log:
        "results/logs/haslam/{variant}-inject.log",
    conda:
        ENVIRONMENT
    params:
        target=BASELINE["target"],
        injection=lambda wildcards: STUDY.injections[wildcards.variant],
        code=code_hash("studies.haslam.recovery"),
    script:
        "steps.py"


rule fit:
    input:
        data=lambda wildcards: data_of(wildcards.variant),
        analysis=f"{OUT}/{{variant}}.yaml",
    output:
        f"{OUT}/{{variant}}/summary.json",
    log:
        "results/logs/haslam/{variant}.log",
    priority: 10
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=3000,
        runtime=40,
    params:
        analysis=lambda wildcards, input: input.analysis,
        plots=lambda wildcards: wildcards.variant == "baseline",
        code=code_hash("analysis.run"),
    script:
        "../../workflow/scripts/fit.py"


rule refit:
    input:
        data=lambda wildcards: data_of(wildcards.variant),
        analysis=f"{OUT}/{{variant}}.yaml",
        start=lambda wildcards: refits({"baseline"} - {wildcards.variant}),
        after=ancient(summaries(["baseline"])),
    output:
        f"{OUT}/{{variant}}.npz",
    log:
        "results/logs/haslam/{variant}-refit.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=3000,
        runtime=40,
    params:
        code=code_hash("studies.haslam.refits", "analysis.load"),
    script:
        "steps.py"


rule maps:
    input:
        models=MODELS,
        check=CHECK,
    output:
        corrected=f"{OUT}/haslam408_corrected.fits",
        correction=f"{OUT}/correction.fits",
        surveys=f"{OUT}/surveys.csv",
        figure=f"{OUT}/maps.png",
    log:
        "results/logs/haslam/maps.log",
    conda:
        ENVIRONMENT
    params:
        target=BASELINE["target"],
        code=CODE,
    script:
        "steps.py"


rule sky_model:
    input:
        analysis=f"{OUT}/baseline.yaml",
        models=MODELS,
        check=CHECK,
    output:
        f"{OUT}/sky_model.nc",
    log:
        "results/logs/haslam/sky_model.log",
    conda:
        ENVIRONMENT
    params:
        code=code_hash("studies.haslam.published_sky", "studies.haslam.correction"),
    script:
        "steps.py"


rule comparison:
    input:
        models=MODELS,
        check=CHECK,
    output:
        comparison=f"{OUT}/comparison.csv",
        chi_square=f"{OUT}/chi_square.csv",
        figure=f"{OUT}/comparison.png",
    log:
        "results/logs/haslam/comparison.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
    script:
        "steps.py"


rule check:
    input:
        data=data_of("baseline"),
        analysis=f"{OUT}/baseline.yaml",
        after=ancient(summaries(["baseline"])),
    output:
        f"{OUT}/check/leave_one_out.csv",
    log:
        "results/logs/haslam/check.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=3000,
        runtime=40,
    params:
        code=code_hash("planning"),
    script:
        "steps.py"


rule left_out:
    input:
        analysis=f"{OUT}/baseline.yaml",
        models=MODELS,
        check=CHECK,
        without_74=summaries(["without_74"]),
        gsm2016=STUDY.gsm2016,
    output:
        left_out=f"{OUT}/left_out.csv",
        predictions=f"{OUT}/predictions.csv",
    log:
        "results/logs/haslam/left_out.log",
    conda:
        ENVIRONMENT
    params:
        references=BASELINE["references"],
        code=CODE,
    script:
        "steps.py"


rule recovered:
    input:
        refits(["baseline", *STUDY.injections, "release_1982"]),
    output:
        table=f"{OUT}/recovery.csv",
        figure=f"{OUT}/recovery.png",
    log:
        "results/logs/haslam/recovered.log",
    conda:
        ENVIRONMENT
    params:
        injections=STUDY.injections,
        code=CODE,
    script:
        "steps.py"


rule forecast:
    input:
        data=data_of("plan"),
        analysis=f"{OUT}/plan.yaml",
    output:
        f"{OUT}/forecast/candidates.csv",
    log:
        "results/logs/haslam/forecast.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=3000,
        runtime=40,
    params:
        code=code_hash("planning"),
    script:
        "steps.py"
