"""The workflow's library: its settings, its files, and the tables that compare fits with the truth."""
