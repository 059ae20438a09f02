"""The samplers, on arrays. Imports no file reader, plotting or Snakemake."""
