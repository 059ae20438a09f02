"""Tables in any format: from a file to a `sheets.Sheet` of `columns`, which `roles` picks by name."""
