"""Mock skies and observations."""
