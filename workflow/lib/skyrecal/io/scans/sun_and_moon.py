"""How high the Sun and the Moon stand during the samples of a drift scan. Nothing is downloaded."""

from typing import Literal

import erfa
import numpy as np

from skyrecal.arrays import Floats

Body = Literal["Sun", "Moon"]
_EARTH_RADIUS_AU = 4.26e-5
_DEGREES_A_DAY = {"Sun": 1.0, "Moon": 15.0}  # the most that each moves among the stars
_STEP_DEG = 0.02  # positions are worked out only this finely


def highest_elevation_deg(body: Body, mjd: Floats, lst_h: Floats, width_h: Floats, latitude_deg: float) -> Floats:
    """The most that it reaches within each sample's span of LST; NaN where there is no stamp.

    The LST sets the hour angle, so a stamp needs no longitude, and may be only a date.
    """
    step_d = _STEP_DEG / _DEGREES_A_DAY[body]
    steps, step = np.unique(np.rint(np.nan_to_num(mjd, nan=erfa.DJM00) / step_d), return_inverse=True)
    right_ascension, declination, distance_au = _place_of_date(body, steps * step_d)
    hour_angle = (np.radians(15 * lst_h) - right_ascension[step] + np.pi) % (2 * np.pi) - np.pi
    nearest = np.maximum(np.abs(hour_angle) - np.radians(15 * width_h / 2), 0)
    latitude = np.radians(latitude_deg)
    sine = np.sin(latitude) * np.sin(declination)[step] + np.cos(latitude) * np.cos(declination)[step] * np.cos(nearest)
    elevation = np.arcsin(np.clip(sine, -1, 1))
    elevation -= np.cos(elevation) * _EARTH_RADIUS_AU / distance_au[step]  # parallax
    only_dates = not np.any(np.nan_to_num(mjd) % 0.5)
    return np.where(np.isnan(mjd), np.nan, np.degrees(elevation) + only_dates * _DEGREES_A_DAY[body])


def _place_of_date(body: Body, mjd: Floats) -> tuple[Floats, Floats, Floats]:
    position_au = erfa.moon98(erfa.DJM0, mjd)["p"] if body == "Moon" else -erfa.plan94(erfa.DJM0, mjd, 3)["p"]
    right_ascension, declination, distance_au = erfa.p2s(erfa.rxp(erfa.pmat06(erfa.DJM0, mjd), position_au))
    return right_ascension, declination, distance_au
