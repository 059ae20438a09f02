"""What goes into the samplers beside the problem, and what comes out."""

from dataclasses import dataclass
from typing import Literal, Protocol

from skyrecal.arrays import Arrays, Floats
from skyrecal.sky.frames import Frame

# The last dimension of each variable that a fit can draw, after chain and draw.
DIMENSIONS = {
    "gain": "zone",
    "gain_coefficient": "harmonic",
    "offset_k": "offset_zone",
    "index": "spectral_zone",
    "curvature": "spectral_zone",
    "reference_scale": "scale_group",
    "zero_level_k": "zero_level_group",
    "noise_scale": "data_set",
    "model_error_fraction": "floored_reference",
    "prior_width": "width",
    "sky_k": "pixel",
    "cell_noise_k": "cell",
}


@dataclass(frozen=True)
class SamplerOptions:
    method: Literal["collapsed", "gibbs"] = "collapsed"
    chains: int = 4
    draws: int = 1000  # per chain
    seed: int = 1
    maximum_only: bool = False  # give the maximum a posteriori solution as one chain of one draw
    record_pixels: tuple[int, ...] = ()  # RING pixels whose draws are kept, as "sky_k"
    warmup: int = 100  # iterations that "gibbs" discards from each chain
    precondition: bool = True  # for the conjugate gradients of "gibbs"


class Checkpoints(Protocol):
    """Named sets of arrays that outlive a kill. May be called from several threads, for different names."""

    def load(self, name: str) -> Arrays | None: ...

    def save(self, name: str, arrays: Arrays) -> None: ...


class Progress(Protocol):
    def __call__(self, stage: str, done: int, total: int) -> None: ...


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
class Result:
    draws: Arrays  # keys from DIMENSIONS, shapes (chain, draw, n); "sky_k" is in the target's CMB convention
    coordinates: Arrays  # for each dimension in use: integer labels or names
    sky_layout: Arrays  # small arrays that `draw_skies` needs beside the draws
    maps: SkyMaps  # with `maximum_only`, the errors are NaN
    index_map: IndexMap | None
    data_sets: tuple[DataSetFit, ...]  # the target first
    prior_fraction: Floats  # per zone: the share of the gain's precision that its prior gives
    evidence: Evidence | None  # None for "gibbs" and for `maximum_only`
    statistics: dict[str, float | int | str | bool]  # the sampler's own: kernel, acceptance, iterations
    warnings: tuple[str, ...]  # reasons not to trust the fit, other than its chains' convergence
    notes: tuple[str, ...]  # worth knowing, but no fault
    sampling_seconds: float  # from the problem in memory to the last draw
