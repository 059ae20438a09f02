"""The radio sky that comes with the package."""
