from skyrecal.studies.paper.quotes import comparison_table
from skyrecal.studies.paper.runs import load_study
from skyrecal.studies.paper.tables import convergence_table, recovery_table, scenario_table
from skyrecal.studies.pipeline.tables import write_table
from skyrecal.studies.pipeline.terminal import logged

with logged(snakemake.log[0]):
    prefix = snakemake.wildcards.prefix
    runs = load_study(**snakemake.params.study).runs
    convergence = convergence_table(runs)
    write_table(f"{prefix}scenarios", scenario_table(runs))
    write_table(f"{prefix}convergence", convergence)
    write_table(f"{prefix}recovery", recovery_table(runs, convergence))
    write_table(f"{prefix}paper_comparison", comparison_table(runs))
