"""The model: its effects, in the order in which they act."""

from dataclasses import replace
from typing import get_args

import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.data.inputs import Inputs, View
from skyrecal.effects.background import Background
from skyrecal.effects.beam_errors import BeamPointing, BeamWidth, Sidelobes
from skyrecal.effects.bright_sources import BrightSources
from skyrecal.effects.calibration_fields import GainField, OffsetField
from skyrecal.effects.correlated_errors import AdditiveErrors, CorrelatedErrors
from skyrecal.effects.free_free import FreeFree
from skyrecal.effects.gain import GainHarmonics, GainZones
from skyrecal.effects.ground import GroundPickup
from skyrecal.effects.holes import Holes
from skyrecal.effects.interface import Effect, Stage
from skyrecal.effects.ionosphere import IonosphericLoss
from skyrecal.effects.lst_means import LstMeans
from skyrecal.effects.monopole import Monopole
from skyrecal.effects.noise import Noise
from skyrecal.effects.offset import OffsetZones
from skyrecal.effects.reference_scale import ReferenceScale
from skyrecal.effects.signal import Signal
from skyrecal.effects.smooth_spectrum import SmoothSpectrum
from skyrecal.effects.sun import Sun
from skyrecal.effects.target_sidelobes import TargetSidelobes
from skyrecal.effects.zero_level import ZeroLevel
from skyrecal.effects.zoned_spectrum import ZoneCurvatures, ZoneIndices
from skyrecal.model.pixel_posterior import pixel_moments

EFFECTS: list[type[Effect]] = [
    # The target is the sky times a gain, plus an offset.
    GainZones,
    GainHarmonics,
    GainField,
    OffsetZones,
    OffsetField,
    TargetSidelobes,
    # The sky has a spectrum, with these departures from it.
    ZoneIndices,
    ZoneCurvatures,
    SmoothSpectrum,
    Holes,
    FreeFree,
    BrightSources,
    Background,
    Monopole,
    # A reference sees it through its beam,
    BeamWidth,
    BeamPointing,
    Sidelobes,
    # and through the ionosphere, beside the ground,
    IonosphericLoss,
    GroundPickup,
    # and records it with its own errors.
    ReferenceScale,
    CorrelatedErrors,
    AdditiveErrors,
    ZeroLevel,
    Noise,
]
NEVER_FITTED: list[type[Effect]] = [Sun, LstMeans]  # the diagnosis tries them too


def active_effects(inputs: Inputs) -> list[Effect]:
    return [effect for effect in (kind(inputs) for kind in EFFECTS) if effect.is_on()]


def through(effects: list[Effect], stage: Stage, signal: Signal, values: Arrays) -> Signal:
    """The signal after the effects of one stage."""
    for effect in effects:
        if effect.stage == stage:
            signal = effect.apply(signal, values)
    return signal


def stated_signal(inputs: Inputs, group_of_zone: Ints, first_signal_k: Floats) -> Signal:
    """What the first effect is given: all as the user states it."""
    spectrum, count = inputs.problem.spectrum, inputs.n_spectral_zones
    return Signal(
        group_of_zone=group_of_zone,
        index=np.full(count, spectrum.index),
        curvature=np.full(count, spectrum.curvature),
        beams=tuple(reference.beam for reference in inputs.problem.references),
        first_signal_k=first_signal_k,
    )


def exact_signal(
    inputs: Inputs, effects: list[Effect], signal: Signal, values: Arrays, view: View, until: Stage = "receiver"
) -> Signal:
    """The effects' exact forms, one stage after another. The target's noise is left in the sky."""
    for stage in get_args(Stage):
        if stage == "sky":
            sky_k = pixel_moments(inputs.problem, np.reciprocal(signal.gain), signal.offset_k, slice(None))[0]
            signal = replace(signal, sky_k=np.where(np.isnan(sky_k), inputs.rough_sky_k, sky_k))
        elif stage == "receiver":
            observations, (maps, spectra) = (
                view.coarse.viewing(view.coarse.nside, signal.beams),
                signal.coarse_sky(inputs),
            )
            seen_k = observations.mix(observations.apply(maps)[None], spectra)[0]
            signal = replace(signal, data_k=seen_k + inputs.channel_cmb_k[observations.channel])
        signal = through(effects, stage, signal, values)
        if stage == until:
            break
    return signal
