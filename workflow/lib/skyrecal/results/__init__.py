"""From draws to maps, checks, evidence and predictions."""
