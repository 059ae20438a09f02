"""Gaussian terms in a linear model, their priors and their solution. Nothing here knows of the sky."""
