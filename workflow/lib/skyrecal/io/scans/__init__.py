"""The steps of `reading`: the `choice` of a table, its `columns` with roles, then `pointing` and `blanks`."""
