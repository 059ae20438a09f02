"""The sphere and what is on it: pixels, frames, zones, beams and the CMB."""
