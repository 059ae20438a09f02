"""The data files that a fit writes."""

import json
from pathlib import Path
from typing import Any

from skyrecal.analysis.doubts import doubts
from skyrecal.analysis.folder import KELVIN, Writer
from skyrecal.analysis.load import Analysis
from skyrecal.analysis.summary import Summary, evidence_record, strict_json, summarise
from skyrecal.analysis.tables import fit_tables, parameter_table
from skyrecal.data.problem import Problem, Target
from skyrecal.fingerprint import skyrecal_version
from skyrecal.inference.result import Draws, Result
from skyrecal.io.atomic import write_text
from skyrecal.io.maps import write_map
from skyrecal.io.posterior import write_posterior
from skyrecal.io.sky_model_file import SKY_MODEL, write_sky_model
from skyrecal.products.correction import Correction
from skyrecal.products.variables import dimension


def output_names(problem: Problem) -> list[str]:
    names = ["parameters.csv", "posterior.nc", SKY_MODEL, "summary.json"]
    names += ["correction.fits"] if problem.start else ["recalibrated.fits", "zones.csv", "offsets.csv"]
    if problem.spectrum.model == "smooth" and not problem.start:
        names.append("spectral_index.fits")
    if any(reference.outliers for reference in problem.references):
        names.append("outliers.csv")
    if problem.spectrum.monopole_sigma_k > 0:
        names += ["monopole.csv", "monopole_covariance.csv"]
    return names


def write_outputs(writer: Writer, analysis: Analysis, result: Draws, provenance: dict[str, Any]) -> Summary:
    problem = analysis.problem
    parameters = parameter_table(result)
    tables = fit_tables(problem, result, parameters)
    for name, table in tables.items():
        if name in output_names(problem):
            writer.table(name, table)
    if isinstance(result, Result):
        _write_maps(writer, result, problem.target)
    else:
        header = writer.header(problem.target.frequency_mhz, includes_cmb=True)
        write_correction(writer.folder / "correction.fits", Correction.of(result.sky_terms), header)
    write_posterior(
        writer.folder / "posterior.nc",
        result.draws,
        dimensions={name: dimension(name) for name in result.draws},
        coordinates=result.coordinates,
        sky_layout=result.sky_layout if isinstance(result, Result) else {},
        record=strict_json(provenance | {"evidence": evidence_record(result)}),
    )
    summary = summarise(analysis, result, parameters, tables) | {"fit_id": writer.fit_id}
    write_sky_model(writer.folder / SKY_MODEL, result.sky_terms, _about_sky_model(analysis, summary))
    text = json.dumps(summary, indent=2, allow_nan=False, ensure_ascii=False)
    write_text(writer.folder / "summary.json", text + "\n")
    return summary


def _about_sky_model(analysis: Analysis, summary: Summary) -> dict[str, Any]:
    """No path is among these, as the file is for publishing."""
    problem = analysis.problem
    if problem.start:
        about = analysis.about_start
        added = summary["added"]
        names = [about["references"], *added]
    else:
        about = {
            **({"fwhm_deg": problem.target.fwhm_deg} if problem.target.fwhm_deg else {}),
            "target_frequency_mhz": problem.target.frequency_mhz,
            "spectrum_model": problem.spectrum.model,
            "doubts": "; ".join(doubts(summary)),
        }
        names = added = [reference.name for reference in problem.references]
    files = [file for own in analysis.spec.references if own.name in added for file in own.data_files]
    checksums = [*json.loads(about.get("data_checksums", "[]")), *(analysis.checksums[file] for file in files)]
    return about | {
        "creator": f"skyrecal {skyrecal_version()}",
        "fit_id": summary["fit_id"],
        "references": "; ".join(names),
        "data_checksums": json.dumps(checksums),
    }


def _write_maps(writer: Writer, result: Result, target: Target) -> None:
    maps = result.maps
    columns = {
        "TEMPERATURE": maps.temperature_k,
        "SIGMA": maps.sigma_k,
        "GAIN": maps.gain,
        "GAIN_SIGMA": maps.gain_sigma,
    }
    if maps.offset_k is not None and maps.offset_sigma_k is not None:
        columns |= {"OFFSET": maps.offset_k, "OFFSET_SIGMA": maps.offset_sigma_k}
    writer.map("recalibrated.fits", columns, target.frame, writer.header(target.frequency_mhz, target.includes_cmb))
    if index := result.index_map:
        header = writer.header(target.frequency_mhz, includes_cmb=False)
        header["FREQ2"] = index.frequency_mhz, "[MHz] the index is between FREQ and this"
        writer.map("spectral_index.fits", {"INDEX": index.index, "INDEX_SIGMA": index.sigma}, target.frame, header)


def write_correction(path: Path, correction: Correction, header: dict[str, Any]) -> None:
    columns = {
        "SCALE": correction.scale,
        "ZERO": correction.zero_k,
        "SCALE_SIGMA": correction.scale_sigma,
        "ZERO_SIGMA": correction.zero_sigma_k,
        "COVARIANCE": correction.covariance_k,
    }
    write_map(path, columns, frame="G", units=KELVIN, header=header)
