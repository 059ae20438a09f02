"""A radiometer whose spectra are predicted, and what its ionosphere, ground and receiver do to them."""

from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.data.problem import InstrumentKeys
from skyrecal.forward import physics
from skyrecal.sky.beams import Beam
from skyrecal.sky.site import Horizon

SITE_ERRORS = 6  # two each for the ionosphere, the ground and the receiver


@dataclass(frozen=True)
class Instrument(InstrumentKeys):
    beam: Beam  # as it is at each frequency
    may_ripple: bool  # whether a table gives its change with frequency
    lst_h: Floats
    frequencies_mhz: Floats  # rising
    reference_mhz: float  # of the chromaticity factors
    is_corrected: bool  # whether every channel is seen through the beam of that frequency
    includes_cmb: bool
    latitude_deg: float
    epoch: float
    horizon_deg: float | Horizon
    lst_width_h: float


def recorded_k(instrument: Instrument, seen_k: Floats, airmass: Floats | None, deviates: Floats) -> Floats:
    """From the sky through the beam, with shape (draw, channel), and standard deviates (draw, SITE_ERRORS).

    `airmass` has shape (moment, weighting, channel), as from `BeamViews.airmass`.
    """
    of_opacity, of_electrons, of_fraction, of_ground, of_scale, of_zero_level = deviates.T[..., None]
    views_k = {"stated": seen_k}
    slots = {"frequency_mhz": instrument.frequencies_mhz, "monopole_k": np.zeros(1)}
    slots["ln_data"] = np.log(instrument.scale) + instrument.scale_sigma / instrument.scale * of_scale
    slots["added_data_k"] = instrument.zero_level_k + instrument.zero_level_sigma_k * of_zero_level
    if ionosphere := instrument.ionosphere:
        assert airmass is not None
        excess, spread = physics.airmass_moments(*airmass)
        views_k["airmass excess"] = excess[0] * seen_k
        slots |= {"airmass spread": spread[0], "glow excess": excess[1], "glow spread": spread[1]}
        slots["opacity"] = ionosphere.opacity + ionosphere.opacity_sigma * of_opacity
        slots["electron_k"] = ionosphere.temperature_k + ionosphere.temperature_sigma_k * of_electrons
    if ground := instrument.ground:
        slots["ground_fraction"] = ground.fraction + ground.fraction_sigma * of_fraction
        slots["ground_k"] = ground.temperature_k + ground.temperature_sigma_k * of_ground
    return physics.recorded_k(views_k, slots)
