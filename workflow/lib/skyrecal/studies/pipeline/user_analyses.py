"""The entries of `analyses`: checked before any job starts, with the files that each one reads."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from skyrecal.errors import InputError


@dataclass(frozen=True)
class UserAnalysis:
    path: str
    inputs: list[str]
    chains: int


def inspect_analyses(analyses: Mapping[str, str]) -> dict[str, UserAnalysis]:
    return {name: _inspect(name, Path(path).expanduser()) for name, path in analyses.items()}


def _inspect(name: str, path: Path) -> UserAnalysis:
    from skyrecal.analysis.load import input_files  # slow to import, and most runs have no analyses
    from skyrecal.analysis.settings import read_settings

    try:
        inputs = input_files(path)
        sampler = read_settings(path).sampler
    except InputError as error:
        raise InputError(f"config: analyses.{name}: {error}") from error
    for file in inputs:
        if not file.is_file():
            raise InputError(f"config: analyses.{name}: {path} names {file}, which does not exist")
    return UserAnalysis(str(path), list(map(str, inputs)), 0 if sampler.maximum_only else sampler.chains)
