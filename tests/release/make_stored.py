"""Makes tests/stored/release_8e47dfa. Run it with that release's package, never with the present one:

git worktree add ../release 8e47dfa
PYTHONPATH=../release/workflow/lib python tests/release/make_stored.py
"""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import get_args, get_origin

import h5py
import numpy as np
from pydantic import BaseModel
from release_inputs import CASES, FOLDER_CASES, OUTPUT_CASES, write_inputs
from release_records import STORED, flags, output_names, record_fit, signatures

import skyrecal
from skyrecal.analysis.settings import AnalysisSettings

SEEDS = (11, 12, 13, 14)  # not the tests' seed, so that they face Monte Carlo error from the start
CHECKOUT = Path(skyrecal.__file__).parents[3]


def fitted(folder, case, *, plots=False, **options):
    skyrecal.fit(write_inputs(folder, case, **options), folder / "fit", threads=1, plots=plots)
    return folder / "fit"


def rounded(values):
    return [float(f"{value:.8g}") if np.isfinite(value) else None for value in values]


def pooled(records):
    """One record from those of several seeds."""
    first, quantities = records[0], {}
    for name in first["quantities"]:
        means, sds, samples = zip(*(record["quantities"][name].values() for record in records), strict=True)
        quantities[name] = {
            "mean": rounded(np.mean(means, axis=0)),
            "sd": rounded(np.sqrt(np.mean(np.square(sds), axis=0))),
            "samples": round(sum(samples)),
        }
    record = first | {"quantities": quantities, "warnings": max((r["warnings"] for r in records), key=len)}
    if first["log_evidence"] is not None:
        evidences, errors = np.transpose([(r["log_evidence"], r["log_evidence_error"]) for r in records])
        record |= {"log_evidence": evidences.mean(), "log_evidence_error": np.linalg.norm(errors) / len(errors)}
    return record


def analysis_keys(annotation, path=""):
    """The path of every key, with 0 for the first entry of a list."""
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield path + name
            yield from analysis_keys(field.annotation, f"{path}{name}.")
    for argument in get_args(annotation):
        yield from analysis_keys(argument, path + "0." * (get_origin(annotation) is list))


def store_folders():
    folder = STORED / "folders"
    for name, case in FOLDER_CASES.items():
        analysis = write_inputs(folder, case, nside=8, truth=FOLDER_CASES["zones"], name=name)
        skyrecal.fit(analysis, folder / name, threads=1, plots=False)
        shutil.rmtree(folder / name / ".skyrecal")
        _forget_absolute_path(folder / name / "posterior.nc")
    skies_k = {name: list(skyrecal.draw_skies(folder / name, 2, seed=3, threads=1)) for name in FOLDER_CASES}
    np.savez_compressed(folder / "skies.npz", **skies_k)
    ranking = skyrecal.compare(*(folder / name for name in FOLDER_CASES))
    ranking.assign(fit=[Path(fit).name for fit in ranking["fit"]]).to_csv(folder / "ranking.csv", index=False)


def _forget_absolute_path(path):
    """HDF5 keeps the bytes of a replaced attribute, so the text is overwritten where it lies, at its own length."""
    with h5py.File(path) as file:
        old = file.attrs["analysis_file"]
    relative = json.loads(old)[0]
    path.write_bytes(path.read_bytes().replace(old.encode(), json.dumps([relative] * 2).ljust(len(old)).encode()))


def write_json(name, entries):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    (STORED / name).write_text(f"{{\n{lines}\n}}\n")


def main(scratch):
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=CHECKOUT, text=True)
    if not commit.startswith("8e47dfa"):
        raise SystemExit(f"skyrecal was imported from {CHECKOUT}, which is not at 8e47dfa.")
    shutil.rmtree(STORED, ignore_errors=True)
    store_folders()
    shutil.copy(CHECKOUT / "config.yaml", STORED)
    outputs = {
        name: sorted(output_names(fitted(scratch / name, case, nside=8, plots=name == "everything")))
        for name, case in OUTPUT_CASES.items()
    }
    surface = {
        "names": skyrecal.__all__,
        "signatures": signatures(),
        "flags": {command: flags(*command.split()) for command in ("", "init", "fit", "compare", "draw")},
        "analysis_keys": list(dict.fromkeys(analysis_keys(AnalysisSettings))),
        "outputs": outputs,
    }
    write_json("surface.json", surface)
    results = {
        name: pooled([record_fit(fitted(scratch / name, case, sampler={"seed": seed})) for seed in SEEDS])
        for name, case in CASES.items()
    }
    write_json("results.json", results)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
