# Mock observations: the files that a user would bring, and the truth apart from them.


rule mock:
    input:
        layout.SKY,
        layout.GAIN_ZONES,
        layout.SPECTRAL_ZONES,
    output:
        layout.TARGET,
        layout.REFERENCES,
        layout.REFERENCE_NOISE,
        layout.TRUTH,
    log:
        f"{LOGS}/mock/{{scenario}}.log",
    group:
        "mocks"
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(500, 150),
        runtime=sized(5, 1),
    params:
        survey=lambda wildcards: SETTINGS.survey_of(wildcards.scenario),
        seed=SETTINGS.seed,
        code=code_hash("simulate.mock", "studies.paper.mock_files"),
    script:
        "../scripts/mock.py"


rule paper_prior:
    """The paper's prior is made from the true sky, so the fit gets it as two more input maps."""
    input:
        layout.SKY,
    output:
        width=layout.PRIOR_WIDTH,
        mean=layout.PRIOR_MEAN,
    log:
        f"{LOGS}/paper_prior.log",
    group:
        "mocks"
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(300, 100),
        runtime=sized(5, 1),
    params:
        width=FITS.sky_prior_width,
        seed=SETTINGS.seed,
        code=code_hash("simulate.mock", "studies.paper.mock_files"),
    script:
        "../scripts/paper_prior.py"


rule mock_analysis:
    input:
        layout.PIXELS,
    output:
        layout.ANALYSIS,
    log:
        f"{LOGS}/mock_analysis/{{scenario}}/{{prior}}-{{method}}.log",
    localrule: True
    conda:
        "../../envs/skyrecal.yaml"
    params:
        survey=lambda wildcards: SETTINGS.survey_of(wildcards.scenario),
        gain=gain_section,
        sampler=lambda wildcards: SETTINGS.sampler_of(run_of(wildcards)),
        code=code_hash("studies.paper.mock_analysis"),
    script:
        "../scripts/mock_analysis.py"
