"""What the workflow's rules and scripts share: its settings, its files, its costs and its records."""
