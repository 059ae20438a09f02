"""The figures of Nasirudin & Bull (arXiv:2509.11894). Each function takes a `Study` and returns a figure."""
