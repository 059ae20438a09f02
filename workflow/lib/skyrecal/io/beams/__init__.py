"""Tabulated beams, from tables and from the exports of simulators."""
