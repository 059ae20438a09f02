"""The keys of an analysis file. Those that the engine takes as they are come from `data.problem`.

No other file is opened here.
"""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, ValidationInfo, field_validator, model_validator

from skyrecal import limits
from skyrecal.analysis.reference_settings import ReferenceSettings
from skyrecal.analysis.settings_types import (
    EmissionMeasure,
    File,
    Lower,
    MapFile,
    Nside,
    NumberOrMap,
    ObservedMap,
    PositiveOrMap,
    is_number,
    is_off,
    lower,
    spelt,
)
from skyrecal.data.problem import GainKeys, OffsetKeys, SamplerOptions, SpectrumKeys, TargetKeys
from skyrecal.errors import InputError
from skyrecal.io.validation import Strict, validate
from skyrecal.io.yaml_files import read_yaml

ZoneChoice = Annotated[
    Annotated[Literal["haslam", "single"], Lower, Tag("<word>")] | Annotated[MapFile, Tag("<map>")],
    Discriminator(lambda v: "<word>" if is_number(v) or lower(v) in ("haslam", "single") else "<map>"),
]
SpectralZoneChoice = Annotated[
    Annotated[int, Field(ge=1, le=limits.MAX_SPECTRAL_ZONES), spelt({"single": 1}), Tag("<count>")]
    | Annotated[MapFile, Tag("<map>")],
    Discriminator(lambda value: "<count>" if is_number(value) or lower(value) == "single" else "<map>"),
]
_SWITCH_OR_FILE = Discriminator(
    lambda value: "<word>" if is_off(value) or lower(value) in (True, "true", "on", "yes") else "<map>"
)


class TargetSettings(ObservedMap, TargetKeys):
    includes_cmb: bool
    nside: Nside | None = None


class SkyFile(File):
    @field_validator("file")
    @classmethod
    def _in_a_folder(cls, file: str) -> str:
        return file if file.lower().endswith(".nc") else f"{file.rstrip('/')}/sky_model.nc"


class SkyPriorSettings(Strict):
    model: Annotated[Literal["scale_free", "gaussian"], Lower] = "scale_free"
    width_k: PositiveOrMap | None = None
    mean_k: NumberOrMap = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model == "gaussian" and self.width_k is None:
            raise ValueError("`model: gaussian` needs `width_k`")
        if self.model == "scale_free" and (self.width_k or self.mean_k):
            raise ValueError("`width_k` and `mean_k` need `model: gaussian`")
        return self


class GainSettings(Strict, GainKeys):
    zones: ZoneChoice = "haslam"
    subzones: Annotated[int, Field(ge=1, le=limits.MAX_GAIN_ZONES)] = 10
    footprints: File | None = None

    _flat = field_validator("prior_sigma", mode="before")(lambda raw: None if lower(raw) in ("flat", "none") else raw)

    @model_validator(mode="before")
    @classmethod
    def _subzones_are_for_surveys(cls, raw: Any) -> Any:
        if isinstance(raw, dict) and lower(raw.get("zones", "haslam")) != "haslam":
            return {"subzones": 1} | raw
        return raw

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.common_mean != 1 and not self.common_sigma:
            raise ValueError("`common_mean` needs `common_sigma`")
        return self


class OffsetSettings(Strict, OffsetKeys):
    zones: ZoneChoice = "single"


class FreeFreeSettings(Strict):
    emission_measure: EmissionMeasure


class SpectrumSettings(Strict, SpectrumKeys):
    zones: SpectralZoneChoice = 6
    free_free: Annotated[
        Annotated[bool, Tag("<word>")] | Annotated[FreeFreeSettings, Tag("<map>")],
        _SWITCH_OR_FILE,
        BeforeValidator(lambda raw: False if raw is None or is_off(raw) else raw),
    ] = False
    bright_sources: Annotated[
        Annotated[bool, Tag("<word>")] | Annotated[File, Tag("<map>")],
        _SWITCH_OR_FILE,
        spelt({"none": False}),
    ] = False

    _any_case = field_validator("model", "index_prior", mode="before")(lower)


class NoiseSettings(Strict):
    fit: bool = False


class SamplerSettings(Strict, SamplerOptions):
    _any_case = field_validator("method", mode="before")(lower)

    @model_validator(mode="after")
    def _check(self) -> Self:
        total = self.chains * self.draws
        if total > limits.MAX_TOTAL_DRAWS:
            raise ValueError(f"`chains` x `draws` is {total:,}, above the limit of {limits.MAX_TOTAL_DRAWS:,}")
        if total * len(self.record_pixels) > limits.MAX_RECORDED_VALUES:
            raise ValueError(f"`record_pixels` would keep more than the limit of {limits.MAX_RECORDED_VALUES:,} values")
        if len(set(self.record_pixels)) < len(self.record_pixels):
            raise ValueError("`record_pixels` lists a pixel twice")
        return self


class AnalysisSettings(Strict):
    ideal: bool = False
    target: TargetSettings | None = None
    sky: SkyFile | None = None  # to start from, if there is no target. None is the shipped one
    references: Annotated[list[ReferenceSettings], Field(min_length=1, max_length=limits.MAX_REFERENCES)]
    sky_prior: SkyPriorSettings = SkyPriorSettings()
    gain: GainSettings = GainSettings()
    offset: OffsetSettings | None = OffsetSettings()
    spectrum: SpectrumSettings = SpectrumSettings()
    noise: NoiseSettings = NoiseSettings()
    sampler: SamplerSettings = SamplerSettings()

    @field_validator("target", "sky_prior", "gain", "offset", "spectrum", "noise", "sampler", mode="before")
    @classmethod
    def _written_out(cls, raw: Any, info: ValidationInfo) -> Any:
        """A section may be left empty, or be one word."""
        match info.field_name, raw:
            case "target", None:
                raise ValueError("is empty. Describe the map, or delete the key to start from the shipped sky")
            case "spectrum", {"variations": _}:
                raise ValueError("`variations` was removed, as each scale now has its own widths. Delete that line.")
            case "offset", _:
                return None if is_off(raw) else raw
            case (("sky_prior" | "spectrum"), str()):
                return {"model": raw}
        return {} if raw is None else raw

    @field_validator("references")
    @classmethod
    def _distinct_names(cls, references: list[ReferenceSettings]) -> list[ReferenceSettings]:
        names = [reference.name.casefold() for reference in references]
        for reference, name in zip(references, names, strict=True):
            if names.count(name) > 1:
                raise ValueError(f"two have the `name` '{reference.name}'")
        return references

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.gain.footprints and "haslam" not in (self.gain.zones, self.offset and self.offset.zones):
            raise ValueError("gain.footprints: is used only with `zones: haslam`")
        if self.target and self.sky:
            raise ValueError("give either `target`, a map to recalibrate, or `sky`, a model to add to")
        if not self.target and (keys := self._keys_of_a_target()):
            raise ValueError(f"`{keys[0]}` needs a `target`. Without one, the fit starts from the shipped sky")
        return self

    def _keys_of_a_target(self) -> list[str]:
        changed = self.model_dump(exclude_defaults=True)
        keys: list[str] = [key for key in ("sky_prior", "gain", "offset") if key in changed]
        keys += [f"spectrum.{key}" for key in changed.get("spectrum", ()) if not key.startswith("monopole")]
        return keys + [f"sampler.{key}" for key in changed.get("sampler", ()) if key not in ("chains", "draws", "seed")]


class PlanSettings(AnalysisSettings):
    references: Annotated[list[ReferenceSettings], Field(max_length=limits.MAX_REFERENCES)] = []
    candidates: Annotated[list[ReferenceSettings], Field(max_length=limits.MAX_REFERENCES)] = []

    @model_validator(mode="after")
    def _check_candidates(self) -> Self:
        if not self._distinct_names([*self.references, *self.candidates]):
            raise ValueError("a plan needs `references` or `candidates`")
        return self


def read_settings(path: Path, *, plan: bool = False) -> AnalysisSettings:
    """With `plan`, they are PlanSettings."""
    return checked_settings(read_keys(path), path, plan=plan)


def read_keys(path: Path) -> dict[str, Any]:
    raw = read_yaml(path)
    if not isinstance(raw, dict):
        raise InputError(f"{path}: is not an analysis file: it needs the key `references`")
    return raw


def checked_settings(raw: dict[str, Any], path: Path, *, plan: bool = False) -> AnalysisSettings:
    settings = validate(PlanSettings if plan or "candidates" in raw else AnalysisSettings, raw, str(path))
    keys = [f"references[{number}].plan" for number, own in enumerate(settings.references) if own.plan]
    if not plan and (keys or "candidates" in raw):
        raise InputError(
            f"{path}: {[*keys, 'candidates'][0]}: this file is a plan, and only real data can be fitted or checked. "
            "Use `skyrecal forecast`, or make mock data with `skyrecal simulate`."
        )
    return settings
