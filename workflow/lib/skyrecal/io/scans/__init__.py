"""The steps of `drift_scans`: the `choice` of a table, its `columns` with roles, then `pointing` and `blanks`."""
