"""What is built on the fit: the paper, the real survey, the validation, and their workflow."""
