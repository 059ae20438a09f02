"""What a fit gives."""

from dataclasses import dataclass

from skyrecal.arrays import Arrays, Floats
from skyrecal.checks.data_fits import DataSetFit, Outlier
from skyrecal.checks.diagnosis import Suspect
from skyrecal.checks.strain import Conflict
from skyrecal.checks.weighing import Assumption
from skyrecal.data.sky_terms import SkyTerms
from skyrecal.products.corrected_maps import DrawnFields
from skyrecal.products.index_map import IndexMap
from skyrecal.products.maps import SkyMaps
from skyrecal.products.sky_layers import SkyLayers
from skyrecal.products.variables import Drawn, dimension, is_tabulated

Statistics = dict[str, float | int | str | bool]


@dataclass(frozen=True)
class Findings:
    """What the checks say of a fit."""

    data_sets: tuple[DataSetFit, ...]  # the target first
    misfits: tuple[str, ...]  # signs that the model does not fit
    cautions: tuple[str, ...] = ()  # other reasons for care; but not the chains' convergence
    notes: tuple[str, ...] = ()  # worth knowing, but no fault
    diagnosis: tuple[Suspect, ...] = ()  # the best first
    assumes: tuple[Assumption, ...] = ()  # the costliest first
    outliers: tuple[Outlier, ...] = ()  # those that lost their weight
    conflicts: tuple[Conflict, ...] = ()
    settled: bool = True  # whether the search for the mode did


@dataclass(frozen=True)
class Sampled:
    """What the paper's chains and direct draws both give. The draws are flat, and the zones' own."""

    drawn: dict[str, Drawn]
    sky: SkyLayers
    reference_fields: DrawnFields
    log_evidence: tuple[float, float] | None  # with its error
    statistics: Statistics  # the sampler's own
    findings: Findings
    seconds: float  # from the problem in memory to the last draw


@dataclass(frozen=True)
class Evidence:
    log_evidence: float
    error: float
    improper_priors: tuple[str, ...]  # analysis keys whose priors leave it an arbitrary constant
    data_fingerprint: str  # equal for two fits only if their evidences refer to the same data


@dataclass(frozen=True)
class Draws:
    """What every fit has, with a target or without."""

    draws: Arrays  # by variable, with shapes (chain, draw, n); "sky_k" is in the target's CMB convention
    coordinates: Arrays  # for each dimension in use: integer labels or names
    sky_terms: SkyTerms  # the sky at any frequency
    statistics: Statistics
    findings: Findings
    sampling_seconds: float

    @property
    def has_chains(self) -> bool:
        """If not, the draws are independent."""
        return self.statistics.get("kernel") != "direct"

    def labels(self, variable: str) -> Floats:
        return self.coordinates[dimension(variable)]

    @property
    def effect_names(self) -> list[str]:
        """The variables that give the effects' fitted sizes: all that are tabulated, but for the gains and offsets."""
        listed = (name for name in self.draws if is_tabulated(name))
        return [name for name in listed if dimension(name) not in ("zone", "offset_zone", "harmonic")]


@dataclass(frozen=True)
class Result(Draws):
    sky_layout: Arrays  # small arrays that `draw_skies` needs beside the draws
    maps: SkyMaps  # with `maximum_only`, the errors are NaN
    index_map: IndexMap | None
    reference_fields: DrawnFields  # the errors of the references
    prior_fraction: Floats  # per zone: the share of the gain's precision that its prior gives
    zone_offset_k: Floats  # draws of the offset, averaged over each gain zone
    evidence: Evidence | None  # None for "gibbs" and for `maximum_only`
