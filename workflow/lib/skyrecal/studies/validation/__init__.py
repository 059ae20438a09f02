"""Evidence for the claims in the docs: the calibration of the error bars, and the benchmark."""
