"""The workflow's settings: the keys of config.yaml, checked before any job starts."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from skyrecal.errors import InputError
from skyrecal.io.validation import Strict, validate
from skyrecal.simulate.scenario import FINEST_NSIDE, PowerOfTwo, Prior, Scenario
from skyrecal.studies.haslam.variants import HaslamSettings
from skyrecal.studies.paper.catalogue import PAPER_SCENARIOS
from skyrecal.studies.pipeline.layers import merged
from skyrecal.studies.pipeline.layout import PAPER_CHAIN, PAPER_DRAWS, PAPER_WARMUP, RunKey
from skyrecal.studies.validation import names

DOWNLOADED_SKIES = ("gsm2016", "haslam")
NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_.-]*"  # names become folders

Name = Annotated[str, Field(pattern=f"^{NAME_PATTERN}$", max_length=64)]

_Nside = Annotated[PowerOfTwo, Field(ge=8, le=FINEST_NSIDE)]


def _among(known: tuple[str, ...]) -> AfterValidator:
    def check(name: str) -> str:
        if name not in known:
            raise ValueError(f"{name!r} is not one of {', '.join(known)}")
        return name

    return AfterValidator(check)


_Variant = Annotated[str, _among(names.BENCHMARK_VARIANTS)]


class ListedScenario(Scenario):
    also_gibbs: bool = False
    also_maps: bool | None = None


class ZoneSettings(Strict):
    subzones: Annotated[int, Field(ge=1, le=100)]
    spectral: Annotated[int, Field(ge=1, le=100)]


class FitSettings(Strict):
    priors: Annotated[list[Prior], Field(min_length=1)]
    sky_prior_width: PositiveFloat
    gain_prior_sigma: PositiveFloat | Literal["flat"]
    method: Literal["collapsed", "gibbs"]
    total_draws: PositiveInt
    chains: Annotated[int, Field(ge=1, le=64)]
    warmup: NonNegativeInt
    maximum_only: bool


class JobSettings(Strict):
    split_chains: bool | Literal["auto"]
    analysis_threads: PositiveInt
    analysis_mem_mb: PositiveInt
    analysis_minutes: PositiveInt


class CalibrationSettings(Strict):
    cases: Annotated[list[Annotated[str, _among(names.CALIBRATION_CASES)]], Field(min_length=1)]
    sky_cases: Annotated[list[Annotated[str, _among(names.SKY_CASES)]], Field(min_length=1)]
    repeats: PositiveInt
    repeats_per_job: PositiveInt
    draws: Annotated[int, Field(ge=20, le=100_000)]
    emission_measure: str | None
    gsm2016: str | None

    @property
    def templates(self) -> dict[str, Path]:
        """The arguments of `load_templates`."""
        named = {"emission_measure": self.emission_measure, "gsm2016": self.gsm2016}
        return {name: Path(path).expanduser() for name, path in named.items() if path}

    @property
    def template_files(self) -> list[str]:
        gas, folder = map(self.templates.get, ("emission_measure", "gsm2016"))
        spectra = [folder / "lowres_maps.txt", folder / "spectra.txt"] if folder else []
        return [str(path) for path in (gas, *spectra) if path]

    @model_validator(mode="after")
    def _check_files(self) -> Self:
        for path in self.template_files:
            if not Path(path).is_file():
                raise ValueError(f"{path}: no such file")
        return self


class BenchmarkSettings(Strict):
    nsides: Annotated[list[_Nside], Field(min_length=1)]
    variants: Annotated[list[_Variant], Field(min_length=1)]
    draws: Annotated[int, Field(ge=20, le=100_000)]
    gibbs_seconds: PositiveFloat
    size_nside: _Nside
    size_variants: list[_Variant]
    whole_fits: Annotated[list[Annotated[str, _among(names.WHOLE_FITS)]], Field(min_length=1)]

    @property
    def rows(self) -> list[tuple[str, int]]:
        sweep = [(variant, nside) for variant in self.variants for nside in self.nsides]
        return list(dict.fromkeys(sweep + [(variant, self.size_nside) for variant in self.size_variants]))


class PredictionSettings(Strict):
    frequencies_mhz: Annotated[list[Annotated[float, Field(ge=1, le=1e5)]], Field(min_length=1)]
    draws: NonNegativeInt
    include_cmb: bool
    skyh5: bool
    instrument: str | None


class Config(Strict):
    """The defaults are in config.yaml alone."""

    sky: Annotated[str, Field(min_length=1)]
    nside: _Nside
    seed: NonNegativeInt
    results: str
    zones: ZoneSettings
    survey: Scenario
    scenarios: dict[Name, ListedScenario]
    fits: FitSettings
    analyses: dict[Name, str]
    plans: dict[Name, str]
    choose: NonNegativeInt
    plan_validation: dict[Literal["fixed", "faults", "smooth"], NonNegativeInt]
    predictions: PredictionSettings
    calibration: CalibrationSettings
    benchmark: BenchmarkSettings
    haslam: HaslamSettings
    jobs: JobSettings

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.sky not in ("builtin", *DOWNLOADED_SKIES) and not Path(self.sky).expanduser().is_file():
            raise ValueError(f"sky: '{self.sky}' is not builtin, gsm2016, haslam or a file that exists")
        for name, scenario in self.scenarios.items():
            if scenario.reference_nside > self.nside:
                raise ValueError(f"scenarios.{name}.reference_nside is above nside, which is {self.nside}")
            if scenario.zone_indices and len(scenario.zone_indices) != self.zones.spectral:
                raise ValueError(
                    f"scenarios.{name}.zone_indices needs {self.zones.spectral} values, one for each of zones.spectral"
                )
        return self

    def survey_of(self, scenario: str) -> dict[str, Any]:
        """All that a scenario's mock depends on."""
        return self.scenarios[scenario].model_dump(exclude={"also_gibbs", "also_maps"})

    @property
    def mapped_scenarios(self) -> list[str]:
        """Those that get Figures 2 to 6. Unless told otherwise, STD stands for the paper's other cases."""
        covered = PAPER_SCENARIOS if "STD" in self.scenarios else ()
        return [
            name
            for name, scenario in self.scenarios.items()
            if (name not in covered if scenario.also_maps is None else scenario.also_maps)
        ]

    @property
    def runs(self) -> list[RunKey]:
        main = [RunKey(name, prior, self.fits.method) for name in self.scenarios for prior in self.fits.priors]
        checks = [
            RunKey(name, "paper", "gibbs")
            for name, scenario in self.scenarios.items()
            if scenario.also_gibbs and "paper" in self.fits.priors
        ]
        return list(dict.fromkeys(main + checks))

    @property
    def paper_sampler_runs(self) -> list[RunKey]:
        return [RunKey(name, "paper", PAPER_CHAIN) for name in self.scenarios]

    def length_of(self, run: RunKey) -> tuple[int, int]:
        """How many chains, and the draws of each."""
        if run.method == PAPER_CHAIN:
            return 1, PAPER_DRAWS
        return self.fits.chains, math.ceil(self.fits.total_draws / self.fits.chains)

    def sampler_of(self, run: RunKey) -> dict[str, Any]:
        """That section of the fit's analysis file."""
        section = {"method": "gibbs" if run.is_gibbs else "collapsed", "seed": self.seed}
        if self.fits.maximum_only and run.method != PAPER_CHAIN:
            return section | {"maximum_only": True}
        chains, draws = self.length_of(run)
        section |= {"chains": chains, "draws": draws}
        if run.method == PAPER_CHAIN:
            return section | {"warmup": PAPER_WARMUP, "joint_move": False}
        return section | {"warmup": self.fits.warmup} if run.is_gibbs else section


def load_config(raw: dict[str, Any]) -> Config:
    """From what `merge_layers` gives."""
    raw = raw | {key: raw.get(key) or {} for key in ("analyses", "plans")}
    _refuse_removed("benchmark", raw["benchmark"], "against", "To compare with a release, run the target in its clone")
    for name, own in raw["scenarios"].items():
        _refuse_removed(f"scenarios.{name}", own, "gibbs_length", "Gibbs runs now converge in fits.total_draws")
    survey = raw.get("survey")
    # Check the shared survey first, or one mistake in it would be reported for every scenario.
    validate(Config, raw | {"scenarios": {}}, "config")
    raw["scenarios"] = {name: merged(survey, own or {}) for name, own in raw["scenarios"].items()}
    return validate(Config, raw, "config")


def _refuse_removed(where: str, section: Any, key: str, advice: str) -> None:
    """Copies of an earlier config.yaml have keys that are gone."""
    if isinstance(section, dict) and key in section:
        raise InputError(f"config: {where}: `{key}` has been removed, so delete it. {advice}.")
