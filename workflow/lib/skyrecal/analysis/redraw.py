"""Full draws of the sky, made after a fit from its posterior.nc and its inputs."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from skyrecal.analysis.folder import writing
from skyrecal.analysis.load import Analysis, load_settings
from skyrecal.analysis.migration import StoredFit, open_fit
from skyrecal.analysis.settings import AnalysisSettings, checked_settings, read_keys
from skyrecal.analysis.summary import strict_json
from skyrecal.arrays import Floats
from skyrecal.data.problem import Target
from skyrecal.errors import InputError
from skyrecal.io.posterior import group_arrays, recorded
from skyrecal.io.validation import validate
from skyrecal.parallel import capped_libraries, thread_count
from skyrecal.products import skies


def draw_skies(
    fit: str | Path, count: int, *, seed: int = 1, threads: int | None = None, analysis: str | Path | None = None
) -> Iterator[Floats]:
    """Yield `count` maps from the posterior of the fit in the folder `fit`, one at a time.

    Each is like TEMPERATURE in recalibrated.fits, with NaN in the holes. `analysis` is the analysis file,
    if it has moved. Raises InputError, at once, if the inputs or the model have changed since the fit.
    """
    return _skies_and_target(Path(fit), open_fit(Path(fit)), count, seed, threads, analysis)[0]


def write_skies(fit: Path, out: Path, count: int, *, seed: int, threads: int | None, analysis: Path | None) -> None:
    stored = open_fit(fit)
    maps, target = _skies_and_target(fit, stored, count, seed, threads, analysis)
    digits = max(4, len(str(count - 1)))
    names = [f"sky_{number:0{digits}}.fits" for number in range(count)]
    with writing(out, "draw", stored.fit_id, names=names) as writer:
        header = writer.header(target.frequency_mhz, target.includes_cmb, SEED=seed)
        for number, sky_k in enumerate(maps):
            writer.map(names[number], {"TEMPERATURE": sky_k}, target.frame, header)
            writer.progress("Drawing skies", number + 1, count)
    print(f"Sky draws are in {out}")


def _skies_and_target(
    fit: Path, stored: StoredFit, count: int, seed: int, threads: int | None, analysis_file: str | Path | None
) -> tuple[Iterator[Floats], Target]:
    if count < 1 or seed < 0:
        raise InputError(f"count must be at least 1 and seed at least 0, not {count} and {seed}.")
    threads = thread_count(threads)
    tree = stored.tree
    settings = stored.migrated(recorded(tree, "settings"))
    if not settings["target"]:
        raise InputError(f"{fit}: has no target to draw. For draws of its sky, use `skyrecal predict --draws`.")
    fitted_with = validate(AnalysisSettings, settings, "the fit's settings")
    if fitted_with.sampler.maximum_only:
        raise InputError(f"{fit}: was run with sampler.maximum_only, so it has no posterior to draw from.")
    source = Path(analysis_file) if analysis_file else _find_analysis(fit if fit.is_dir() else fit.parent, tree)
    with capped_libraries(threads):
        analysis = load_settings(checked_settings(stored.migrated(read_keys(source)), source), source)
    _check_unchanged(analysis, fitted_with, recorded(tree, "checksums"))
    draws, layout = group_arrays(tree, "posterior"), group_arrays(tree, "sky_layout")
    maps = skies.draw_skies(analysis.problem, draws, layout, count, seed=seed, threads=threads)
    return maps, analysis.problem.target


def _find_analysis(fit: Path, tree: xr.DataTree) -> Path:
    candidates = [fit / name for name in recorded(tree, "analysis_file")]
    for path in candidates:
        if path.is_file():
            return path
    raise InputError(f"{candidates[-1]}: the fit's analysis file is gone. Say where it is with --analysis.")


def _check_unchanged(analysis: Analysis, stored: AnalysisSettings, checksums: dict[str, str]) -> None:
    """Files may have moved, and the sampler's settings may differ: neither changes the posterior."""
    for name, checksum in analysis.checksums.items():
        if checksum not in checksums.values():
            raise InputError(f"{name}: is not the file that the fit read (its checksum differs). Fit again.")
    then = _by_content(strict_json(stored.model_dump(mode="json")), checksums)
    now = _by_content(strict_json(analysis.settings), analysis.checksums)
    if changed := [key for key in then if key != "sampler" and now[key] != then[key]]:
        raise InputError(f"{analysis.file}: {', '.join(changed)} changed since the fit. Undo that, or fit again.")


def _by_content(settings: Any, checksums: dict[str, str]) -> Any:
    """The settings, with each file's checksum in place of its name."""
    if isinstance(settings, dict):
        return {key: _by_content(value, checksums) for key, value in settings.items()}
    if isinstance(settings, list):
        return [_by_content(value, checksums) for value in settings]
    return checksums.get(settings, settings)
