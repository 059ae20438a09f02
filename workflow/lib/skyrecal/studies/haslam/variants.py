"""The example's analysis files, for the data that are at hand."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from skyrecal.errors import InputError
from skyrecal.studies.haslam.files import Manifest, altered, data_folder, find

Settings = dict[str, Any]
GSM2016_FILES = ("lowres_maps.txt", "spectra.txt")
_TYPICAL_SKY_K, _INDEX = 25.0, -2.6  # at 408 MHz


@dataclass(frozen=True)
class Study:
    models: dict[str, Settings]  # the baseline first
    proofs: dict[str, Settings]
    injections: dict[str, Settings]  # for the proofs whose target is made from the survey
    plan: Settings
    gsm2016: list[str]  # its files, or none
    notes: list[str]  # what was left out


def _file_blocks(node: Any) -> Iterator[Settings]:
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from _file_blocks(child)
    if isinstance(node, dict) and "file" in node:
        yield node


def files_of(settings: Settings) -> list[str]:
    return list(dict.fromkeys(block["file"] for block in _file_blocks(settings)))


def _locate(node: Any, folder: Path, manifest: Manifest) -> list[str]:
    """Give each `file` its path, and any keys that its header lacks. Returns the names that were not found."""
    missing = []
    for block in _file_blocks(node):
        if path := find(folder, block["file"]):
            block |= {"file": str(path), **manifest.get(path.name, {}).get("keys", {})}
        else:
            missing.append(block["file"])
    return missing


def _at_hand(base: Settings, folder: Path, manifest: Manifest) -> tuple[Settings, list[str]]:
    settings: Settings = deepcopy(base) | {"references": []}
    notes = []
    if missing := _locate(settings["target"], folder, manifest):
        raise InputError(f"data: {folder} holds no {missing[0]}, the survey itself. See examples/haslam/README.md")
    stand_ins = {own["stands_in_for"]: name for name, own in manifest.items() if "stands_in_for" in own}
    for reference in map(deepcopy, base["references"]):
        for block in _file_blocks(reference.get("maps")):
            if (other := stand_ins.get(block["file"])) and not find(folder, block["file"]) and find(folder, other):
                notes.append(f"{other} stands in for {block['file']}.")
                block["file"] = other
                reference |= manifest[other]["reference"]
        if missing := _locate(reference, folder, manifest):
            notes.append(f"{reference['name']} is left out, for want of {' and '.join(missing)}.")
        else:
            settings["references"].append(reference)
    if not settings["references"]:
        raise InputError(f"data: {folder} holds none of the references. See examples/haslam/README.md")
    if missing := _locate(settings["spectrum"], folder, manifest):
        notes.append(f"Free-free is left out, for want of {missing[0]}.")
        del settings["spectrum"]["free_free"]
    return settings, notes


def _changed(baseline: Settings, changes: Settings) -> Settings | None:
    """None if it needs a reference that is not at hand, or leaves none."""
    settings, edits, without = deepcopy(baseline), changes.get("references", {}), changes.get("without", [])
    names = {reference["name"] for reference in baseline["references"]}
    if not names >= {*edits, *without} or names == set(without):
        return None
    kept = (own for own in settings["references"] if own["name"] not in without)
    settings["references"] = [own | edits.get(own["name"], {}) for own in kept]
    for section in changes.keys() - {"without", "references", "inject"}:
        settings[section] |= changes[section]
    return settings


def _candidates(grid: Settings) -> list[Settings]:
    return [
        {
            "name": f"{frequency:g} MHz, latitude {latitude:+g}, calibration {error:g}",
            "includes_cmb": True,
            "latitude_deg": latitude,
            "beam": grid["beam"],
            "plan": {"frequencies_mhz": [frequency], "lst_step_h": 1, "noise_fraction": 0.001},
            "scale_sigma": error,
            "zero_level_sigma_k": error * _TYPICAL_SKY_K * (frequency / 408) ** _INDEX,
            "correlated_error_fraction": error / 3,
        }
        for latitude, frequency, error in product(grid["latitude_deg"], grid["frequency_mhz"], grid["calibration"])
    ]


def plan_study(base: Settings, variants: Settings, manifest: Manifest, config: Mapping[str, Any]) -> Study:
    """`config` gives the folder as `data` and, if the survey's file has another name, that as `target`."""
    folder, target = data_folder(config), base["target"] | {"file": str(config.get("target", base["target"]["file"]))}
    baseline, notes = _at_hand(base | {"target": target}, folder, manifest)
    notes += [f"{name} is not the file of data.yaml: its checksum differs." for name in altered(folder, manifest)]
    groups: dict[str, dict[str, Settings]] = {"models": {}, "proofs": {}}
    injections = {}
    for group, analyses in groups.items():
        for name, changes in variants[group].items():
            settings = _changed(baseline, changes)
            if not settings or _locate(settings["target"], folder, manifest):
                notes.append(f"The fit {name} is left out, for want of its data.")
                continue
            if "inject" in changes:  # beside its analysis file
                settings["target"], injections[name] = target | {"file": f"{name}.fits"}, changes["inject"]
            if name == "baseline" or settings != baseline:
                analyses[name] = settings
    gsm2016 = [str(path) for name in GSM2016_FILES if (path := find(folder, name))]
    if len(gsm2016) < len(GSM2016_FILES):
        gsm2016, notes = [], [*notes, f"GSM2016 is left out, for want of {' and '.join(GSM2016_FILES)}."]
    plan = baseline | {"candidates": _candidates(variants["candidates"])}
    return Study(groups["models"], groups["proofs"], injections, plan, gsm2016, notes)
