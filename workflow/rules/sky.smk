# The true sky, and its zones.


# Local, because a cluster's compute nodes often have no network.
rule download_sky:
    output:
        map=layout.DOWNLOAD,
        name=layout.DOWNLOAD_NAME,
    log:
        f"{LOGS}/download_sky/{{model}}.log",
    localrule: True
    conda:
        "../../envs/skyrecal.yaml"
    params:
        code=code_hash("simulate.skies"),
    script:
        "../scripts/download_sky.py"


rule sky:
    input:
        UserFiles(sky_files()).inputs,
    output:
        map=layout.SKY,
        name=layout.SKY_NAME,
    log:
        f"{LOGS}/sky.log",
    group:
        "sky"
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(700, 100),
        runtime=sized(5, 1),
    params:
        files=lambda wildcards: sky_files(),
        stamps=UserFiles(sky_files()).stamps,
        nside=NSIDE,
        code=code_hash(
            "simulate.builtin_sky", "simulate.skies", "studies.paper.mock_files"
        ),
    script:
        "../scripts/sky.py"


rule zones:
    input:
        layout.SKY,
    output:
        layout.GAIN_ZONES,
        layout.SPECTRAL_ZONES,
        pixels=layout.PIXELS,
    log:
        f"{LOGS}/zones.log",
    group:
        "sky"
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(300, 150),
        runtime=sized(5, 1),
    params:
        zones=SETTINGS.zones.model_dump(),
        seed=SETTINGS.seed,
        code=code_hash("studies.paper.mock_files"),
    script:
        "../scripts/zones.py"
