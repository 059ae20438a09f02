"""The folder `corrected/`: each map of an analysis as its file has it, with the fitted errors undone."""

import pickle
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import SpooledTemporaryFile

import numpy as np

from skyrecal.analysis.folder import Writer
from skyrecal.analysis.load import Analysis
from skyrecal.analysis.load_maps import load_as_filed
from skyrecal.analysis.settings import AnalysisSettings
from skyrecal.analysis.settings_types import ObservedMap
from skyrecal.analysis.sources import Sources
from skyrecal.errors import concerning
from skyrecal.inference.result import Result
from skyrecal.io.maps import SkyMap
from skyrecal.products.calibration import flat_draws
from skyrecal.products.corrected_maps import corrected_reference, corrected_target

_BYTES_IN_MEMORY = 2**26


@dataclass(frozen=True)
class Entry:
    """One map of the analysis file."""

    name: str  # of its corrected file, within the fit's folder
    key: str
    reference: int | None  # None is the target
    spec: ObservedMap
    nside: int | None
    includes_cmb: bool


def entries(settings: AnalysisSettings) -> list[Entry]:
    if not (target := settings.target):
        return []
    listed = [Entry("corrected/target.fits", "target", None, target, target.nside, target.includes_cmb)]
    uses = Counter[str]()
    for number, reference in enumerate(settings.references):
        for position, spec in enumerate(reference.maps or []):
            stem = f"{_plain(reference.name)}_{spec.frequency_mhz:.10g}mhz"
            uses[stem] += 1
            name = f"corrected/{stem}.fits" if uses[stem] == 1 else f"corrected/{stem}_{uses[stem]}.fits"
            key = f"references[{number}].maps[{position}]"
            listed.append(Entry(name, key, number, spec, reference.nside, reference.includes_cmb))
    return listed


def _plain(name: str) -> str:
    """Lower-case ASCII, which every file system and shell takes alike."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    return "_".join(re.findall("[a-z0-9]+", letters)) or "reference"


@contextmanager
def originals(analysis: Analysis, scratch: Path) -> Iterator[Iterable[SkyMap]]:
    """Read now, as the files may change during a long fit. Large maps then wait on disk, and come back one by one."""
    listed = entries(analysis.spec)
    with SpooledTemporaryFile(_BYTES_IN_MEMORY, dir=str(scratch)) as waiting:
        for entry in listed:
            pickle.dump(_read(analysis, entry), waiting, pickle.HIGHEST_PROTOCOL)
        waiting.seek(0)
        yield (pickle.load(waiting) for _ in listed)


def _read(analysis: Analysis, entry: Entry) -> SkyMap:
    sources = Sources(analysis.file.parent)  # its warnings are the analysis's already
    fitted_frame = analysis.problem.target.frame if entry.reference is None else None
    with concerning(entry.key):
        return load_as_filed(entry.spec, entry.nside, fitted_frame, sources, includes_cmb=entry.includes_cmb)


def write_corrected(writer: Writer, analysis: Analysis, result: Result, maps: Iterable[SkyMap]) -> None:
    problem = analysis.problem
    for entry, sky in zip(entries(analysis.spec), maps, strict=True):
        if entry.reference is None:
            draws = flat_draws(result.draws)
            temperature_k, sigma_k = corrected_target(problem, draws, sky.values, sky.frame, *analysis.zone_maps)
        else:
            fitted = problem, result.reference_fields, result.maps.temperature_k
            channel = entry.reference, entry.spec.frequency_mhz
            temperature_k, sigma_k = corrected_reference(*fitted, *channel, sky.values, sky.frame)
        if analysis.options.maximum_only:
            sigma_k[:] = np.nan
        header = writer.header(entry.spec.frequency_mhz, entry.includes_cmb)
        header["ENTRY"] = entry.key, "of the analysis file"
        header["COMMENT"] = "SIGMA is the error of the correction, without the map's noise."
        columns = {"TEMPERATURE": temperature_k, "SIGMA": sigma_k}
        writer.map(entry.name, columns, sky.frame, header, temperature_k.dtype.type)
