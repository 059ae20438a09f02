"""Figures: one function for each, and one style sheet."""
