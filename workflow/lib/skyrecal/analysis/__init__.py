"""One recalibration, from an analysis file to a folder of results."""
