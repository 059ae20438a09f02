"""Tables in any format. `sheets` reads a file into `columns`, and `roles` picks those by their names."""
