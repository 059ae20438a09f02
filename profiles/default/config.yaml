# Snakemake applies this profile to every run, on top of any --profile. Keep cluster settings out of it.
rerun-incomplete: true   # a killed fit resumes from its checkpoint
show-failed-logs: true
keep-going: true         # one bad analysis does not stop the others
conda-not-block-search-path-envvars: true   # with --sdm conda, jobs find skyrecal through PYTHONPATH
