# The real 408 MHz survey, and the sky that comes with the package. See examples/haslam/README.md.
#
# That folder's Snakefile includes this file too. So it needs nothing from the other files but STUDY.

from skyrecal.fingerprint import code_hash
from skyrecal.studies.haslam import layout as haslam
from skyrecal.studies.pipeline.costs import Cost

SURVEY_REPORT = "The 408 MHz survey"


wildcard_constraints:
    variant="|".join(STUDY.analyses),
    proof="|".join(STUDY.proof_inputs),
    text="|".join([haslam.NOTES, *expand("{name}.yaml", name=STUDY.analyses)]),


rule haslam_fetch:
    output:
        f"{haslam.DOWNLOADS}/{{file}}",
    log:
        f"{haslam.LOGS}/fetch/{{file}}.log",
    localrule: True
    conda:
        "../../envs/skyrecal.yaml"
    params:
        entry=lambda wildcards: STUDY.recipe.data[wildcards.file],
        mirror=STUDY.mirror,
    script:
        "../scripts/haslam_fetch.py"


rule haslam_derive:
    input:
        lambda wildcards: STUDY.inputs_of(STUDY.derived[wildcards.file]),
    output:
        f"{haslam.DERIVED}/{{file}}",
    log:
        f"{haslam.LOGS}/derive/{{file}}.log",
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=Cost(1000).resource(),
        runtime=Cost(5).resource(),
    params:
        arguments=lambda wildcards: STUDY.derived[wildcards.file],
        code=code_hash("studies.haslam.derived"),
    script:
        "../scripts/haslam_derive.py"


rule haslam_text:
    """Each fit's analysis file, and the notes on what is left out."""
    output:
        f"{haslam.OUT}/{{text}}",
    log:
        f"{haslam.LOGS}/{{text}}.log",
    localrule: True
    conda:
        "../../envs/skyrecal.yaml"
    params:
        text=lambda wildcards: STUDY.text(wildcards.text),
        is_told=lambda wildcards: wildcards.text == haslam.NOTES and bool(STUDY.notes),
    script:
        "../scripts/haslam_text.py"


rule haslam_fit:
    input:
        unpack(lambda wildcards: STUDY.fit_inputs(wildcards.variant)),
        notes=ancient(f"{haslam.OUT}/{haslam.NOTES}"),
    output:
        haslam.SUMMARY,
    log:
        f"{haslam.LOGS}/{{variant}}.log",
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=Cost(5000).resource(),
        runtime=Cost(40).resource(),
    params:
        analysis=lambda wildcards, input: input.analysis,
        plots=lambda wildcards: wildcards.variant == "baseline",
        code=lambda wildcards: code_hash(
            "api" if wildcards.variant == "baseline" else "analysis.run"
        ),
    script:
        "../scripts/fit.py"


rule radio_sky:
    """The file that the package ships, with its maps."""
    input:
        fit=STUDY.summaries(["baseline"])[0],
        files=STUDY.published_files,
    output:
        radio_sky=haslam.RADIO_SKY,
        sky_model=f"{haslam.OUT}/sky_model.nc",
        corrected=f"{haslam.OUT}/haslam408_corrected.fits",
        correction=f"{haslam.OUT}/correction.fits",
        figures=report(
            expand(f"{haslam.OUT}/{{name}}.png", name=["maps", "radio_sky"]),
            caption="../report/haslam/maps.rst",
            category=SURVEY_REPORT,
        ),
    log:
        f"{haslam.LOGS}/publish.log",
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=Cost(5000).resource(),
        runtime=Cost(30).resource(),
    params:
        recipe=lambda wildcards: vars(STUDY.recipe),
        survey=lambda wildcards: STUDY.survey,
        code=code_hash("studies.haslam.publish"),
    script:
        "../scripts/haslam_publish.py"


rule radio_sky_proof:
    """Left-out data, GSM2016, known errors, and calibrators."""
    input:
        STUDY.proof_files,


rule haslam_check:
    input:
        **STUDY.fit_inputs("baseline"),
    output:
        haslam.CHECK,
    log:
        f"{haslam.LOGS}/check.log",
    priority: 1
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=Cost(10000).resource(),
        runtime=Cost(120).resource(),
    params:
        command="check",
        file=lambda wildcards, input: input.analysis,
        code=code_hash("planning"),
    script:
        "../scripts/plan.py"


rule haslam_proof:
    input:
        unpack(lambda wildcards: STUDY.proof_inputs[wildcards.proof]),
    output:
        report(
            f"{haslam.OUT}/{{proof}}.csv",
            caption="../report/haslam/proof.rst",
            category=SURVEY_REPORT,
        ),
    log:
        f"{haslam.LOGS}/proof/{{proof}}.log",
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=Cost(3000).resource(),
        runtime=Cost(20).resource(),
    params:
        references=lambda wildcards: STUDY.baseline["references"],
        derived=lambda wildcards: STUDY.derived,
        injections=STUDY.injections,
        code=code_hash("studies.haslam.proofs", "studies.haslam.against_gsm2016"),
    script:
        "../scripts/haslam_proof.py"
