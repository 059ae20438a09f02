"""What a fit gives."""

from dataclasses import dataclass
from typing import Any

from skyrecal.arrays import Arrays, Floats
from skyrecal.gaussian.scales import Variable
from skyrecal.results.map_errors import MapErrors
from skyrecal.results.sky_model import SkyTerms
from skyrecal.sky.frames import Frame


@dataclass(frozen=True)
class ChannelFit:
    """Data and posterior mean model at one frequency: a RING map with NaN blanks, or a scan along `lst_h`."""

    frequency_mhz: float
    data_k: Floats
    model_k: Floats
    noise_k: Floats
    lst_h: Floats | None
    frame: Frame


@dataclass(frozen=True)
class DataSetFit:
    """The posterior predictive check of one reference, or of the target's cell sums (no channels)."""

    name: str
    chi_square: float  # mean over draws; expected to equal n_data
    n_data: int
    p_value: float  # the chance that replicated data fit worse
    channels: tuple[ChannelFit, ...]


@dataclass(frozen=True)
class SkyMaps:
    """Posterior means and standard deviations, in the target's frame and CMB convention. Holes are NaN."""

    temperature_k: Floats
    sigma_k: Floats
    gain: Floats
    gain_sigma: Floats
    offset_k: Floats | None = None  # where it has a smooth field
    offset_sigma_k: Floats | None = None


@dataclass(frozen=True)
class IndexMap:
    """Under "smooth": the index between the target's frequency and `frequency_mhz`, on a coarse grid."""

    index: Floats
    sigma: Floats
    frequency_mhz: float


@dataclass(frozen=True)
class Evidence:
    log_evidence: float
    error: float
    improper_priors: tuple[str, ...]  # analysis keys whose priors leave it an arbitrary constant
    data_fingerprint: str  # equal for two fits only if their evidences refer to the same data


@dataclass(frozen=True)
class Suspect:
    """An effect that the fit leaves out, and that the data would rather have."""

    key: str
    references: tuple[str, ...]  # empty if it is not a reference's
    log_evidence_gain: float
    value: Any  # to give the key
    together: tuple[str, ...] = ()  # the keys, this one's too, that earn the gain only between them


@dataclass(frozen=True)
class Assumption:
    """An effect that the fit leaves out, whether or not the data could show it."""

    key: str
    references: tuple[str, ...]
    error_ratio: float  # the most that the error of the mean gain or offset would grow, with it on at its usual size


@dataclass(frozen=True)
class Outlier:
    """A row of outliers.csv."""

    reference: str
    row: int | None  # of a scan's file, from 0; or a map's pixel as it was fitted. None if it stands for many channels
    residual_sigma: float
    frequency_mhz: float | None = None
    lst_h: float | None = None


@dataclass(frozen=True)
class Result:
    """The draws, maps and checks of one fit."""

    draws: Arrays  # by variable, with shapes (chain, draw, n); "sky_k" is in the target's CMB convention
    variables: dict[str, Variable]
    coordinates: Arrays  # for each dimension in use: integer labels or names
    sky_layout: Arrays  # small arrays that `draw_skies` needs beside the draws
    maps: SkyMaps  # with `maximum_only`, the errors are NaN
    index_map: IndexMap | None
    sky_terms: SkyTerms  # the sky at any frequency
    map_errors: dict[tuple[int, float], MapErrors]  # of the references' maps, by reference and frequency
    data_sets: tuple[DataSetFit, ...]  # the target first
    prior_fraction: Floats  # per zone: the share of the gain's precision that its prior gives
    evidence: Evidence | None  # None for "gibbs" and for `maximum_only`
    statistics: dict[str, float | int | str | bool]  # the sampler's own: kernel, acceptance, iterations
    zone_offset_k: Floats  # draws of the offset, averaged over each gain zone
    misfits: tuple[str, ...]  # signs that the model does not fit
    diagnosis: tuple[Suspect, ...]  # the best first
    warnings: tuple[str, ...]  # the misfits, then other reasons for care; but not the chains' convergence
    notes: tuple[str, ...]  # worth knowing, but no fault
    sampling_seconds: float  # from the problem in memory to the last draw
    settled: bool = True  # whether the search for the mode did
    assumes: tuple[Assumption, ...] = ()  # the costliest first
    outliers: tuple[Outlier, ...] = ()  # those that lost their weight

    @property
    def effect_names(self) -> list[str]:
        """The variables that give the effects' fitted sizes: all that are tabulated, but for the gains and offsets."""
        listed = (own for own in self.variables.values() if own.tabulated and self.draws[own.name].size)
        return [own.name for own in listed if own.dimension not in ("zone", "offset_zone", "harmonic")]
