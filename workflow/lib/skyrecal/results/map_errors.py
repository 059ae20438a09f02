"""What a fit knows of each reference map's own errors, as joint draws that are tied to no pixels."""

from dataclasses import dataclass, replace

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats
from skyrecal.data.observations import SURVEY_NSIDE
from skyrecal.data.problem import DriftScan
from skyrecal.effects.beam_errors import Sidelobes
from skyrecal.effects.correlated_errors import AdditiveErrors, CorrelatedErrors, ErrorField
from skyrecal.model.local_model import LocalModel
from skyrecal.model.log_mean import LogMean
from skyrecal.model.mean_model import MeanModel
from skyrecal.results.draws import JointDraws


@dataclass(frozen=True)
class SurveyLevel:
    """A survey's errors are those of ln(model + pedestal), with its pixels in the target's frame."""

    model_k: Floats  # without the zero level, and NaN where it has no data
    pedestal_k: float


@dataclass(frozen=True)
class MapErrors:
    """Of one channel. The arrays run over the draws, and None is an error that was not fitted."""

    scale: Floats
    zero_level_k: Floats
    fraction: ErrorField | None
    added_k: ErrorField | None
    sidelobe_shares: Floats | None  # (draw, lobe), only for a narrow beam
    survey: SurveyLevel | None


def map_errors(local: LocalModel, joint: JointDraws) -> dict[tuple[int, float], MapErrors]:
    """By the reference's number and the frequency."""
    model = local.model
    observations = model.observations
    amplitudes = local.terms.split(joint.amplitudes)
    shape = len(joint.values), len(observations.frequency_mhz)
    scale = np.broadcast_to(model.parameters.per_channel("scale", joint.values), shape)
    zero_level_k = np.broadcast_to(model.parameters.per_channel("zero_level", joint.values), shape)
    fractions: dict[int, ErrorField] = {}
    added_k: dict[int, ErrorField] = {}
    shares: dict[int, Floats] = {}
    for effect in model.effects:
        if isinstance(effect, CorrelatedErrors):
            fractions = _of_fitted_signal(effect.map_fields(amplitudes), local.mean)
        elif isinstance(effect, AdditiveErrors):
            added_k = effect.map_fields(amplitudes)
        elif isinstance(effect, Sidelobes):
            shares = effect.of_narrow_beams(amplitudes)
    surveys = _survey_levels(local.mean) if isinstance(local.mean, LogMean) else {}
    return {
        (number, float(observations.frequency_mhz[channel])): MapErrors(
            scale[:, channel],
            zero_level_k[:, channel],
            fractions.get(channel),
            added_k.get(channel),
            shares.get(number),
            surveys.get(channel),
        )
        for channel, number in enumerate(observations.reference_of_channel.tolist())
        if not isinstance(model.problem.references[number].data, DriftScan)
    }


def _of_fitted_signal(fractions: dict[int, ErrorField], mean: MeanModel) -> dict[int, ErrorField]:
    """They were fitted as fractions of a first model, whose level can be a tenth away from the last one's."""
    if isinstance(mean, LogMean):  # its first model is the best fit
        return fractions
    observations = mean.observations
    first_k, fitted_k = observations.per_channel(np.array([mean.first_signal_k, mean.scaled_k]) * observations.valid)
    ratio = np.divide(first_k, fitted_k, out=np.ones(len(first_k)), where=fitted_k > 0)
    return {channel: replace(own, spectrum=own.spectrum * ratio[channel]) for channel, own in fractions.items()}


def _survey_levels(mean: LogMean) -> dict[int, SurveyLevel]:
    """By channel."""
    observations = mean.observations
    in_every_channel = np.ones((1, len(observations.frequency_mhz)))
    pixel = observations.mix(observations.survey_pixel[None, :, None] * 1.0, in_every_channel)[0].astype(int)
    levels = {}
    for channel in np.unique(observations.channel[observations.in_survey]).tolist():
        entries = observations.channel == channel
        model_k = np.full(hp.nside2npix(SURVEY_NSIDE), np.nan)
        model_k[pixel[entries]] = mean.first_signal_k[entries]
        levels[channel] = SurveyLevel(model_k, float(mean.pedestal_k[channel]))
    return levels
