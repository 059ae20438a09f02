"""The checked problem, the data vector and the beams' responses."""
