"""From an analysis file to a checked problem."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from skyrecal.analysis.load_maps import (
    Observation,
    load_emission_measure,
    load_like,
    load_observation,
    sub_pixel_detail,
)
from skyrecal.analysis.load_references import completed, load_references, require_rayleigh_jeans
from skyrecal.analysis.load_sky import load_on_sky, shipped_emission_measure
from skyrecal.analysis.load_zones import occupied_zones, spectral_zones, with_blanks, zone_labels
from skyrecal.analysis.settings import AnalysisSettings, SpectrumSettings, TargetSettings, read_settings
from skyrecal.analysis.sources import Sources, named_files, paths_named
from skyrecal.analysis.usual_errors import with_usual_model
from skyrecal.arrays import Ints
from skyrecal.data.frequency_nodes import condensed
from skyrecal.data.problem import (
    DriftScan,
    GainModel,
    GaussianSkyPrior,
    OffsetModel,
    Problem,
    Reference,
    SamplerOptions,
    SpectrumModel,
    Target,
)
from skyrecal.errors import InputError, concerning
from skyrecal.fingerprint import checksum
from skyrecal.io.maps import SkyMap
from skyrecal.io.source_tables import read_sources
from skyrecal.io.text import require_file
from skyrecal.limits import MAX_GAIN_ZONES, MAX_OFFSET_ZONES
from skyrecal.sky.bright_sources import BRIGHT_SOURCES, BrightSource
from skyrecal.sky.pixels import change_frame, nside_of, regrade

_SPECTRUM_KEYS_IN_USE = {
    "fixed": {"index", "curvature"},
    "zones": {"index", "curvature", "zones", "fit_curvature", "index_prior", "index_sigma", "curvature_sigma"},
    "smooth": {"index", "curvature", "index_sigma", "curvature_sigma", "variation_scale"},
}
_SURVEY_BAND_MHZ = (390, 430)  # the defaults of `gain` and `offset` suit a target within it


@dataclass(frozen=True)
class Analysis:
    problem: Problem
    spec: AnalysisSettings  # with the usual errors filled in
    file: Path
    checksums: dict[str, str]  # SHA-256, by path as written
    warnings: tuple[str, ...]  # reasons to suspect an input
    notes: tuple[str, ...]  # what was left out or assumed
    about_start: dict[str, Any]  # the attributes of the sky model that it starts from, if it has no target
    zone_maps: tuple[Ints, ...]  # if it has one: the zones of its gain and its offset, which reach into its blanks

    @property
    def options(self) -> SamplerOptions:
        return SamplerOptions(**self.spec.sampler.plain())

    @property
    def settings(self) -> dict[str, Any]:
        return self.spec.model_dump(mode="json")

    @property
    def inputs(self) -> list[Path]:
        return [self.file, *paths_named(self.spec, self.file)]


def input_files(path: str | Path, *, plan: bool = False) -> list[Path]:
    """The files that an analysis file names. It is checked, but they are not opened."""
    return paths_named(read_settings(Path(path), plan=plan), Path(path))


def load_analysis(path: str | Path) -> Analysis:
    return load_settings(read_settings(Path(path)), Path(path))


def load_settings(settings: AnalysisSettings, path: Path) -> Analysis:
    sources = Sources(path.parent)
    with concerning(str(path)):
        checksums = {}
        for key, written in named_files(settings.model_dump(mode="json")):
            with concerning(key):
                require_file(sources.path(written))
            if written not in checksums:
                checksums[written] = checksum(sources.path(written))
        about_start: dict[str, Any] = {}
        zone_maps: tuple[Ints, ...] = ()
        if settings.target:
            target = _load_target(settings.target, sources)
            settings = with_usual_model(settings, target.sky.values)
            problem, zone_maps = _load_problem(settings, target, sources)
        else:
            problem, about_start = load_on_sky(settings, sources, checksums)
        require_rayleigh_jeans(problem, settings.references, sources)
        specs, references = completed(settings.references, problem.references, problem, settings)
    settings = settings.model_copy(update={"references": specs})
    sources.warnings.extend(_doubt_defaults(settings))
    if settings.sampler.method == "gibbs" and not settings.ideal:
        sources.notes.append("`gibbs` fits only the paper's model, so the instruments are taken to be ideal.")
    references = [own if spec.plan else _condense(own, sources) for own, spec in zip(references, specs, strict=True)]
    return Analysis(
        problem=replace(problem, references=tuple(references)),
        spec=settings,
        file=path,
        checksums=checksums,
        warnings=tuple(dict.fromkeys(sources.warnings)),
        notes=tuple(dict.fromkeys(sources.notes)),
        about_start=about_start,
        zone_maps=zone_maps,
    )


def _condense(reference: Reference, sources: Sources) -> Reference:
    """Each sample costs a row of the Jacobian, and under a chromatic beam a sum over the sky. A few nodes will do."""
    scan = reference.data
    if not isinstance(scan, DriftScan) or reference.has_channel_errors:
        return reference
    smaller = condensed(scan, drop_outliers=reference.outliers)
    if smaller is not scan:
        sources.notes.append(
            f"{reference.name}: its {len(scan.lst_h):,} samples are condensed to {len(smaller.lst_h):,}, the values "
            "of a smooth curve through each time's channels. The rows in the results are those values."
        )
    return replace(reference, data=smaller)


def _doubt_defaults(settings: AnalysisSettings) -> list[str]:
    if not settings.target or _SURVEY_BAND_MHZ[0] <= settings.target.frequency_mhz <= _SURVEY_BAND_MHZ[1]:
        return []
    frequency_mhz, gain, offset = settings.target.frequency_mhz, settings.gain, settings.offset
    doubts = []
    if "zones" not in gain.model_fields_set and not gain.footprints:
        doubts.append(
            f"The target is at {frequency_mhz:g} MHz, but its gain zones are, by default, the footprints of the "
            "408 MHz survey. Write `gain: {zones: single}`, or give a map of its own zones."
        )
    if offset and "prior_sigma_k" not in offset.model_fields_set:
        scaled_k = offset.prior_sigma_k * (frequency_mhz / 408) ** SpectrumModel.index
        doubts.append(
            f"The target is at {frequency_mhz:g} MHz, but its offset has the default prior of the 408 MHz survey, "
            f"{offset.prior_sigma_k:g} K; one that is too narrow makes the gain's error too small. Write the error of "
            f"its own zero level as `offset: {{prior_sigma_k: ...}}`. Scaled as the sky, it is {scaled_k:.3g} K."
        )
    return doubts


def _load_target(spec: TargetSettings, sources: Sources) -> Observation:
    with concerning("target"):
        observed = load_observation(spec, spec.nside, sources, whole_pixels=False, includes_cmb=spec.includes_cmb)
        if spec.nside and spec.nside > (nside := nside_of(observed.sky.values)):
            raise InputError(f"`nside: {spec.nside}` is finer than {spec.file}, which has {nside}")
    return observed


def _load_problem(
    settings: AnalysisSettings, observed: Observation, sources: Sources
) -> tuple[Problem, tuple[Ints, ...]]:
    """With its `zone_maps`."""
    spec, gain, offset = settings.target, settings.gain, settings.offset
    assert spec is not None
    sky = observed.sky
    with concerning("gain.zones"):
        gain_labels = zone_labels(gain.zones, gain.subzones, gain.footprints, sky, MAX_GAIN_ZONES, sources)
        sky = _keep_labelled(sky, gain_labels, "gain", sources)
    offset_model = None
    offset_map = np.zeros_like(gain_labels)
    if offset:
        with concerning("offset.zones"):
            offset_labels = zone_labels(offset.zones, 1, gain.footprints, sky, MAX_OFFSET_ZONES, sources)
            sky = _keep_labelled(sky, offset_labels, "offset", sources)
        offset_zones = occupied_zones(offset_labels, np.isfinite(sky.values), "offset", sources)
        offset_model = OffsetModel(offset_zones, **offset.plain())
        offset_map = with_blanks(offset_zones, offset_labels)
    gain_zones = occupied_zones(gain_labels, np.isfinite(sky.values), "gain", sources)

    for pixel in settings.sampler.record_pixels:
        if pixel >= len(sky.values) or np.isnan(sky.values[pixel]):
            raise InputError(f"sampler.record_pixels: {pixel} is not a valid pixel of the target")
    detail_k = sub_pixel_detail(observed.undegraded_k, sky.values)
    problem = Problem(
        target=Target(
            sky.values, observed.noise_k, spec.frequency_mhz, spec.includes_cmb, sky.frame, detail_k, **spec.plain()
        ),
        references=load_references(settings.references, sky, sources, ideal=settings.ideal),
        gain=GainModel(gain_zones, **gain.plain()),
        offset=offset_model,
        spectrum=_load_spectrum(settings.spectrum, sky, sources),
        sky_prior=_load_sky_prior(settings, sky, spec.frequency_mhz, sources),
        fit_noise=settings.noise.fit,
        ideal=settings.ideal,
    )
    return problem, (with_blanks(gain_zones, gain_labels), offset_map)


def _keep_labelled(sky: SkyMap, labels: Ints, kind: str, sources: Sources) -> SkyMap:
    values = np.where(labels >= 0, sky.values, np.nan)
    if np.isnan(values).all():
        raise InputError("no valid target pixel lies in a zone")
    if count := np.isnan(values).sum() - np.isnan(sky.values).sum():
        sources.notes.append(f"{count} target pixels lie in no {kind} zone, and are left out.")
    return replace(sky, values=values)


def _load_spectrum(spec: SpectrumSettings, sky: SkyMap, sources: Sources) -> SpectrumModel:
    changed = spec.model_dump(exclude_defaults=True, include=set().union(*_SPECTRUM_KEYS_IN_USE.values()))
    for key in sorted(changed.keys() - _SPECTRUM_KEYS_IN_USE[spec.model]):
        sources.notes.append(f"spectrum.{key} has no effect under `model: {spec.model}`.")
    if spec.index > 1:
        sources.warnings.append(f"spectrum.index is {spec.index:g}, but T ~ frequency^index: is its sign right?")
    with concerning("spectrum.zones"):
        zones = spectral_zones(spec.zones, sky, sources) if spec.model == "zones" else None
    measure = None
    if spec.free_free is True:
        measure = regrade(shipped_emission_measure(), nside_of(sky.values))
    elif spec.free_free:
        with concerning("spectrum.free_free.emission_measure"):
            measure = load_emission_measure(spec.free_free.emission_measure, nside_of(sky.values), sources)
    if measure is not None:
        measure = change_frame(measure, "G", sky.frame)
    listed: tuple[BrightSource, ...] = BRIGHT_SOURCES if spec.bright_sources else ()
    if not isinstance(spec.bright_sources, bool):
        with concerning("spectrum.bright_sources"):
            listed, doubts = read_sources(sources.path(spec.bright_sources.file))
        sources.warnings.extend(doubts)
    return SpectrumModel(**spec.plain(), zones=zones, emission_measure=measure, bright_sources=listed)


def _load_sky_prior(
    settings: AnalysisSettings, sky: SkyMap, frequency_mhz: float, sources: Sources
) -> GaussianSkyPrior | None:
    spec = settings.sky_prior
    if spec.width_k is None:
        return None
    valid, maps = np.isfinite(sky.values), {}
    for key, source, floor in (("mean_k", spec.mean_k, -np.inf), ("width_k", spec.width_k, 0)):
        with concerning(f"sky_prior.{key}"):
            includes_cmb = False if key == "mean_k" else None
            maps[key] = load_like(source, sky, frequency_mhz, sources, includes_cmb=includes_cmb)
            if count := np.sum(valid & ~(maps[key] > floor)):
                fault = "blank, zero or negative" if floor == 0 else "blank"
                raise InputError(f"is {fault} in {count} valid pixels of the target")
    return GaussianSkyPrior(**maps)
