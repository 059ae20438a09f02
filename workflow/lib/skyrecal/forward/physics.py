"""The exact model, from the values of its slots. Each slot is the sum of the fields that name it.

    s = (target - removed) / gain - CMB + added
    T = (s exp(ln_sky) - offset / gain + emitted) exp(ln_mean) (1 + excess)
    y = receiver(beam[T] + CMB)

The background, bright sources and ionised gas have their own spectra, over the stated one, in `emitted`. The fitted
mean spectrum multiplies them too. Otherwise their known spectra would seem to measure the references' scales, on the
strength of templates that are wrong by tens of per cent.
The offset has the mean spectrum, without the variations in ln_sky. They are not known well enough to measure it by.
A part of ln_sky is a function of the target's brightness. `brightness_slope` makes that the calibrated brightness;
otherwise that function would be drawn to whatever hides the errors of the gain.
The receiver's functions write no derivative, and must take complex numbers.
"""

from collections.abc import Mapping

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.sky.distorted_beams import SIDELOBES_DEG
from skyrecal.sky.site import OPACITY_MHZ

Slots = Mapping[str, Floats]

# These are on the sky. All other slots are on the data.
FACTOR_SLOTS = ("ln_gain", "gain_excess", "ln_sky", "ln_mean", "brightness_slope", "excess")
SKY_SLOTS = (*FACTOR_SLOTS, "offset_k", "removed_k", "added_k", "emitted_k")
CALIBRATION_SLOTS = ("ln_gain", "gain_excess", "offset_k")
CONTRAST_SLOTS = ("fine contrast", "broad contrast")
SHAPE_SLOTS = ("stretch", "north_deg", "east_deg")
SIDELOBE_SLOTS = tuple(f"{width_deg:g} deg" for width_deg in SIDELOBES_DEG)


def sky_and_slopes(target_k: Floats, cmb_k: float, slots: Slots) -> tuple[Floats, dict[str, Floats]]:
    """The sky at one frequency, and its slope in each slot.

    Each has two parts, along its first axis: one that has the target's fine structure, and one that is uniform.
    """
    factor = 1 + slots["excess"]
    mean_spectrum = factor * np.exp(slots["ln_mean"])
    ln_gain = slots["ln_gain"] + np.log1p(slots["gain_excess"])
    inverse_gain = np.exp(-ln_gain)
    spectrum = mean_spectrum * np.exp(slots["ln_sky"] - slots["brightness_slope"] * ln_gain)
    nothing = np.zeros_like(spectrum)
    of_target_k = np.array([target_k - cmb_k, nothing + cmb_k - slots["removed_k"]]) * inverse_gain * spectrum
    of_offset_k = np.array([nothing, -slots["offset_k"] * inverse_gain * mean_spectrum])
    varying_k = of_target_k + [nothing, (slots["added_k"] - cmb_k) * spectrum]
    sky_k = varying_k + of_offset_k + [nothing, slots["emitted_k"] * mean_spectrum]
    by_gain_k = -of_target_k - of_offset_k - slots["brightness_slope"] * varying_k
    return sky_k, {
        "ln_gain": by_gain_k,
        "gain_excess": by_gain_k / (1 + slots["gain_excess"]),
        "ln_sky": varying_k,
        "ln_mean": sky_k,
        "excess": sky_k / factor,
        "brightness_slope": -ln_gain * varying_k,
        "offset_k": np.array([nothing, -inverse_gain * mean_spectrum]),
        "removed_k": np.array([nothing, -inverse_gain * spectrum]),
        "added_k": np.array([nothing, spectrum]),
        "emitted_k": np.array([nothing, mean_spectrum]),
    }


def broad_structure_k(seen_k: Slots) -> Floats:
    return seen_k["10 deg"] - seen_k["60 deg"]


def true_beam(seen_k: Slots, slots: Slots) -> Floats:
    """`seen_k` holds the sky through the stated beam and each sidelobe, and its changes with the beam's shape."""
    main_k = seen_k["stated"]
    for name in SHAPE_SLOTS:
        if name in slots:
            main_k = main_k + slots[name] * (seen_k[name] + slots[name] * seen_k[f"{name} squared"])
    if "halo" in slots:
        main_k = main_k + slots["halo"] * seen_k["halo"]
    in_lobes_k = sum(slots[name] * (seen_k[name] - main_k) for name in SIDELOBE_SLOTS if name in slots)
    if "fine contrast" not in slots:
        return main_k + in_lobes_k
    fine_k = main_k - seen_k["10 deg"]
    return main_k + in_lobes_k + slots["fine contrast"] * fine_k + slots["broad contrast"] * broad_structure_k(seen_k)


def airmass_moments(mean: Floats, mean_square: Floats) -> tuple[Floats, Floats]:
    """As `transmission` takes them."""
    excess = (mean - 1).clip(1e-9)
    return excess, ((mean_square - mean**2) / excess).clip(1e-9)


def transmission(depth: Floats, excess: Floats, spread: Floats) -> Floats:
    """The mean of exp(-depth * airmass) over a beam, where the airmass beyond 1 has a gamma distribution.

    `excess` is its mean, and `spread` its variance over its mean. That is exact to second order in the depth.
    """
    growth = np.where(np.real(depth * spread) > -0.9, depth * spread, -0.9)  # a draw's opacity may be negative
    return np.exp(-depth - excess / spread * np.log1p(growth))


def ionosphere(sky_k: Floats, seen_k: Slots, slots: Slots) -> Floats:
    """The absorption weights the airmass by the sky's brightness, and the glow does not."""
    depth = slots["opacity"] * (OPACITY_MHZ / slots["frequency_mhz"]) ** 2
    passed = transmission(depth, seen_k["airmass excess"] / seen_k["stated"], slots["airmass spread"])
    emitted = 1 - transmission(depth, slots["glow excess"], slots["glow spread"])
    return passed * sky_k + emitted * slots["electron_k"]


def ground(sky_k: Floats, fraction: Floats, ground_k: Floats) -> Floats:
    return (1 - fraction) * sky_k + fraction * ground_k


def recorded_k(seen_k: Slots, slots: Slots) -> Floats:
    """`slots` also holds what is known of each datum, such as its frequency."""
    antenna_k: Floats = true_beam(seen_k, slots) + slots["monopole_k"]
    if "opacity" in slots:
        antenna_k = ionosphere(antenna_k, seen_k, slots)
    if "ground_fraction" in slots:
        antenna_k = ground(antenna_k, slots["ground_fraction"], slots["ground_k"])
    return antenna_k * np.exp(slots["ln_data"]) + slots["added_data_k"]
