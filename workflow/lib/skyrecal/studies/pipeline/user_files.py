"""The files that the settings name, and those that they name in turn: checked before any job starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from skyrecal.errors import InputError, concerning


@dataclass(frozen=True)
class UserFiles:
    """Snakemake takes braces for wildcards, and has no way to escape them. So a path with any cannot be an input."""

    paths: list[str]

    @property
    def inputs(self) -> list[str]:
        return [path for path in self.paths if not set(path) & set("{}")]

    @property
    def stamps(self) -> list[tuple[int, int]]:
        """The size and time of the others. As a rule's parameter, they make it run again when one changes."""
        statuses = [Path(path).stat() for path in set(self.paths) - set(self.inputs)]
        return sorted((status.st_size, status.st_mtime_ns) for status in statuses)


@dataclass(frozen=True)
class UserAnalysis(UserFiles):
    """The first path is its own."""

    chains: int  # that can each be a job
    has_target: bool


def _existing(path: Path, named: list[Path]) -> list[str]:
    for file in named:
        if not file.is_file():
            raise InputError(f"{path} names {file}, which does not exist")
    return [str(file) for file in (path, *named)]


def inspect_analyses(analyses: Mapping[str, str], section: str = "analyses") -> dict[str, UserAnalysis]:
    return {
        name: _inspect(f"{section}.{name}", Path(path).expanduser(), plan=section == "plans")
        for name, path in analyses.items()
    }


def _inspect(key: str, path: Path, *, plan: bool) -> UserAnalysis:
    from skyrecal.analysis.load import input_files  # slow to import, and most runs have no analyses
    from skyrecal.analysis.settings import read_settings

    with concerning(f"config: {key}"):
        paths = _existing(path, input_files(path, plan=plan))
        settings = read_settings(path, plan=plan)
    sampler = settings.sampler
    has_chains = sampler.method == "gibbs" and not sampler.maximum_only
    return UserAnalysis(paths, sampler.chains if has_chains else 0, settings.target is not None)


def instrument_files(name: str | None) -> UserFiles:
    """The file of `predictions.instrument`, and those of its beam."""
    if name is None:
        return UserFiles([])
    from skyrecal.analysis.instrument import beam_files  # slow to import

    path = Path(name).expanduser()
    with concerning("config: predictions.instrument"):
        return UserFiles(_existing(path, beam_files(path)))
