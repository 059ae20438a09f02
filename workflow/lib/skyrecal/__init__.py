"""Recalibrate a diffuse radio map against absolute radiometers."""
