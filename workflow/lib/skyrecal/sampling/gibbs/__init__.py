"""The Gibbs sampler of Nasirudin & Bull: `sky_step`, `index_step` and `gain_step` are its three conditional draws.

In their symbols, s is the sky, g the gains, beta the indices, d the target and N its noise covariance.
"""
