"""Maps in and out. In memory a map is HEALPix RING, float64, and NaN where it is blank."""

from skyrecal.io.maps.reading import SkyMap, read_map, read_unitless_map
from skyrecal.io.maps.writing import origin_cards, write_map

__all__ = ["SkyMap", "origin_cards", "read_map", "read_unitless_map", "write_map"]
