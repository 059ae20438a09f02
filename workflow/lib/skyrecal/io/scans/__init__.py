"""The steps of `drift_scans`: from a file to `sheets`, to `columns` with roles, to `pointing` and `blanks`."""
