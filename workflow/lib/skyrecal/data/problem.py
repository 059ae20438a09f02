"""Everything that a fit knows, as checked arrays in kelvin (Rayleigh-Jeans).

    target:     d = g (s + CMB) + o + noise
    reference:  y = scale (beam[s f(nu)] + CMB) + zero level + noise
    spectrum:   f = exp(index x + curvature x^2),  x = ln(nu / nu_target)

Maps are HEALPix RING. A blank is NaN in a temperature map and -1 in a label map.

A setting that is a plain value is declared only here, with its default and its range, in a class named `...Keys`.
The engine's class adds what is loaded, such as arrays, and the file's class in `analysis` adds where to load it from.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from skyrecal import limits
from skyrecal.arrays import Floats, Ints
from skyrecal.bounds import NotNegative, Positive, UpToHalf, UpToOne
from skyrecal.data.sky_terms import SkyTerms
from skyrecal.sky.beams import Beam
from skyrecal.sky.bright_sources import BrightSource
from skyrecal.sky.frames import Frame
from skyrecal.sky.site import Ground, Horizon, Ionosphere


@dataclass(frozen=True, kw_only=True)
class TargetKeys:
    sidelobe_sigma: UpToHalf = 0.0  # of the share of its power that lies in broad sidelobes
    fwhm_deg: Annotated[float, Field(gt=0, le=30)] | None = None  # of its beam. None is about a degree


@dataclass(frozen=True)
class Target(TargetKeys):
    """The map to recalibrate, as observed. Pixels outside every gain zone are blank."""

    temperature_k: Floats
    noise_k: Floats
    frequency_mhz: float
    includes_cmb: bool
    frame: Frame = "G"
    detail_k: Floats | None = None  # if it was degraded: a finer map of what that took out, zero in blanks


@dataclass(frozen=True)
class ReferenceMap:
    """One channel, in its own frame and resolution."""

    temperature_k: Floats
    noise_k: Floats
    frequency_mhz: float
    frame: Frame = "G"


@dataclass(frozen=True)
class Leftover:
    """What a smooth curve through the channels of each time or pixel left of them."""

    chi_square: float  # without the samples that lost their weight
    count: int  # its degrees of freedom
    outlier_row: Ints  # `file_row`, or the pixel, of the samples that lie far from their curve
    outlier_sigmas: Floats  # and their signed residuals


@dataclass(frozen=True)
class DriftScan:
    """Samples of a beam on the turning Earth. The arrays have one entry per valid sample."""

    lst_h: Floats
    frequency_mhz: Floats
    temperature_k: Floats
    noise_k: Floats
    latitude_deg: float
    epoch: float | Floats = 2000.0  # the Julian year whose equator and equinox the latitude and the LST refer to
    horizon_deg: float | Horizon = 0.0  # the elevation below which the beam is cut off
    azimuth_deg: Floats | None = None  # with `elevation_deg`: where the beam is tipped to, as by `TiltedBeam`
    elevation_deg: Floats | None = None  # None is the zenith
    lst_width_h: float | Floats = 0.0  # each sample is the mean over this span of LST, centred on `lst_h`
    file_row: Ints | None = None  # of each sample in its file, from 0. In a waterfall, its place in the flattened table
    sun_may_be_up: bool = True  # False if time stamps show that it is down in every sample
    leftover: Leftover | None = None  # if its channels were condensed onto a few frequencies


@dataclass(frozen=True, kw_only=True)
class BeamKeys:
    width_sigma: UpToHalf = 0.0  # of a fractional stretch of the beam
    pointing_sigma_deg: Annotated[float, Field(ge=0, le=10)] = 0.0
    sidelobe_sigma: UpToOne = 0.0  # of the share of the power that lies in broad sidelobes
    calibrator_flux: Annotated[float, Field(gt=0, le=2)] = 1.0  # the share of a point source's flux in the main beam
    calibrator_flux_sigma: UpToOne = 0.0  # zero if that was not measured


@dataclass(frozen=True)
class ReceiverKeys:
    """A prior width of zero fixes the scale or the zero level at its mean."""

    name: str
    _: KW_ONLY
    scale: Positive = 1.0
    scale_sigma: UpToOne = 0.0
    scale_per_channel: bool = False
    zero_level_k: float = 0.0
    zero_level_sigma_k: NotNegative = 0.0
    zero_level_per_channel: bool = False
    may_conflict: bool = False  # whether the priors of the scale and the zero level have heavy tails
    model_error_fraction: UpToOne = 0.0  # with a noise fit, the median of its prior
    correlated_error_fraction: UpToOne = 0.0  # a first guess of the rms of its smooth errors
    correlated_error_k: NotNegative = 0.0  # and of those that add
    correlated_errors_known: bool = False  # whether those two are sizes to keep, not first guesses
    outliers: bool = False  # whether data that lie far from the model lose their weight


@dataclass(frozen=True, kw_only=True)
class InstrumentKeys(BeamKeys, ReceiverKeys):
    ground: Ground | None = None  # these two are for drift scans
    ionosphere: Ionosphere | None = None


@dataclass(frozen=True)
class Reference(InstrumentKeys):
    """One instrument, with its data."""

    beam: Beam
    data: tuple[ReferenceMap, ...] | DriftScan
    includes_cmb: bool
    degrade_first: bool = False  # the paper's shortcut; needs maps in the target's frame, none finer than it

    @property
    def channels_mhz(self) -> Floats:
        if isinstance(self.data, DriftScan):
            return np.unique(self.data.frequency_mhz)
        return np.unique([channel.frequency_mhz for channel in self.data])

    @property
    def has_channel_errors(self) -> bool:
        return self.scale_per_channel or self.zero_level_per_channel


@dataclass(frozen=True)
class Zones:
    """A partition of the sky. Every zone holds at least one valid target pixel."""

    index: Ints  # per pixel: 0 to len(labels) - 1, or -1
    labels: Ints  # what the user calls each zone


def zones_of(label_map: Ints) -> Zones:
    labels, index = np.unique(label_map, return_inverse=True)
    return Zones(index, labels)


@dataclass(frozen=True)
class _InZones:
    zones: Zones  # they cover every valid target pixel


@dataclass(frozen=True)
class GainKeys:
    prior_sigma: Positive | None = 0.1  # None is flat
    harmonic_lmax: Annotated[int, Field(ge=0, le=limits.MAX_HARMONIC_LMAX)] | None = None
    field_sigma: UpToHalf = 0.0  # a first guess of the rms of a smooth field beside the zones
    common_sigma: UpToOne = 0.0  # of one factor that all the zones share
    common_mean: Annotated[float, Field(ge=0.1, le=10)] = 1.0  # of that factor, such as from calibrators' fluxes


@dataclass(frozen=True)
class GainModel(GainKeys, _InZones):
    """With harmonics, the zones are the regions over which the gain is averaged for the tables."""


@dataclass(frozen=True)
class OffsetKeys:
    prior_sigma_k: Positive = 3.0
    field_sigma_k: NotNegative = 0.0  # as for the gain


@dataclass(frozen=True)
class OffsetModel(OffsetKeys, _InZones):
    pass


@dataclass(frozen=True)
class SpectrumKeys:
    """`index` and `curvature` are fixed values under "fixed", and otherwise first guesses and prior means."""

    model: Literal["fixed", "zones", "smooth"] = "smooth"
    index: Annotated[float, Field(ge=-10, le=10)] = -2.52
    curvature: Annotated[float, Field(ge=-2, le=2)] = 0.0
    fit_curvature: bool = False  # for "zones"; "smooth" always fits it
    index_prior: Literal["flat", "gaussian", "jeffreys"] = "gaussian"  # for "zones"
    index_sigma: Positive = 0.3  # of a zone's index, or of the sky's mean index under "smooth"
    curvature_sigma: Positive = 0.05  # likewise
    variation_scale: Positive = 1.0  # for "smooth": multiplies the usual sizes of the fields' widths
    background: bool = False
    monopole_sigma_k: NotNegative = 0.0  # of a spectrum that is common to the whole sky
    monopole_range_mhz: tuple[NotNegative, Positive] | None = None  # None is every reference's channels


@dataclass(frozen=True)
class SpectrumModel(SpectrumKeys):
    zones: Zones | None = None  # for "zones"; covers every pixel, holes too
    emission_measure: Floats | None = None  # in pc cm^-6, on the target's pixels: the template of free-free
    bright_sources: tuple[BrightSource, ...] = ()


@dataclass(frozen=True)
class GaussianSkyPrior:
    """Independent pixels of the sky without the CMB, as in the paper."""

    mean_k: Floats
    width_k: Floats


@dataclass(frozen=True)
class Problem:
    """The data and the model's settings."""

    target: Target
    references: tuple[Reference, ...]
    gain: GainModel
    offset: OffsetModel | None = None
    spectrum: SpectrumModel = SpectrumModel()
    sky_prior: GaussianSkyPrior | None = None  # None is scale-free
    fit_noise: bool = False
    ideal: bool = False  # whether the user says that the effects which are off are absent
    start: SkyTerms | None = None  # a sky model to update. The target is then its brightness, with no errors

    @property
    def band_mhz(self) -> tuple[float, float]:
        """Of the target and the references."""
        every_mhz = np.concatenate([[self.target.frequency_mhz], *(own.channels_mhz for own in self.references)])
        return float(every_mhz.min()), float(every_mhz.max())


@dataclass(frozen=True)
class SamplerOptions:
    method: Literal["collapsed", "gibbs"] = "collapsed"
    chains: Annotated[int, Field(ge=1, le=limits.MAX_CHAINS)] = 4
    draws: Annotated[int, Field(ge=1)] = 1000  # per chain
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    maximum_only: bool = False  # give the maximum a posteriori solution as one chain of one draw
    record_pixels: tuple[Annotated[int, Field(ge=0)], ...] = ()  # RING pixels whose draws are kept, as "sky_k"
    warmup: Annotated[int, Field(ge=0, le=limits.MAX_TOTAL_DRAWS)] = 100  # what "gibbs" discards of each chain
    precondition: bool = True  # for the conjugate gradients of "gibbs"
    joint_move: bool = True  # whether "gibbs" also moves the gains and indices together with their pixels
