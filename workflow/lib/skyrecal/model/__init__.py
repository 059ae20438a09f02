"""The data model, on arrays. Imports no file reader, plotting or Snakemake."""
