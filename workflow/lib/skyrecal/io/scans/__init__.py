"""Drift scans. Start at `reading`: `columns` makes a `scan`, from which the other steps take their parts."""
