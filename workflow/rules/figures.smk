# The paper's figures, as studies/paper/catalogue.py lists them. Each gets a rule, for its own caption and code hash.

FIGURE_SETS = ("paper", "scale_free", layout.PAPER_SAMPLER)

for figure in FIGURES.values():
    if possible_folders := figure_folders(figure, FIGURE_SETS, SETTINGS.scenarios):

        rule:
            name:
                f"figure_{figure.name}"
            input:
                lambda wildcards: study_inputs(*figure_study(wildcards)),
            output:
                reported_figure(
                    layout.FIGURE,
                    f"figures/{figure.name}",
                    "Figures",
                    subcategory="{figures}",
                    labels={"figure": figure.name.replace("_", " ")},
                ),
            log:
                f"{LOGS}/figures/{{figures}}/{{figure}}.log",
            wildcard_constraints:
                figures="|".join(map(re.escape, possible_folders)),
                figure=figure.name,
            group:
                "figures"
            conda:
                "../../envs/skyrecal.yaml"
            resources:
                mem_mb=sized(700, 150),
                runtime=sized(5, 1),
            params:
                module=figure.module,
                function=figure.function,
                study=lambda wildcards: study_params(*figure_study(wildcards)),
                code=code_hash(
                    "studies.paper.figures.render",
                    f"studies.paper.figures.{figure.module}",
                ),
            script:
                "../scripts/figure.py"


rule chains_figure:
    input:
        lambda wildcards: study_inputs(*chains_study(wildcards)),
    output:
        reported_figure(
            layout.CHAINS_FIGURE,
            "chains",
            "Diagnostics",
            labels={"scenario": "{scenario}", "prior": "{prior}"},
        ),
    log:
        f"{LOGS}/chains_figure/{{scenario}}-{{prior}}.log",
    group:
        "figures"
    conda:
        "../../envs/skyrecal.yaml"
    resources:
        mem_mb=sized(500, 50),
        runtime=sized(5, 1),
    params:
        module="chains",
        function="chains",
        study=lambda wildcards: study_params(*chains_study(wildcards)),
        code=code_hash("studies.paper.figures.render", "studies.paper.figures.chains"),
    script:
        "../scripts/figure.py"
