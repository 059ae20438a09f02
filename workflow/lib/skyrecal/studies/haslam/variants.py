"""The example's analysis files, for the data that are at hand."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from skyrecal.errors import InputError
from skyrecal.io.validation import Strict
from skyrecal.studies.haslam import layout
from skyrecal.studies.haslam.files import Recipe, Settings, altered, data_folder, find

GSM2016_FILES = ("lowres_maps.txt", "spectra.txt")
CATALOGUE_FILES = ("kuehr1Jy.vot", "kuehr1Jy_flux.vot")
_SURVEY = "408mhz.fits"


class HaslamSettings(Strict):
    data: str | None = None  # None is to download the files
    target: str | None = None
    mirror: str | None = None


@dataclass(frozen=True)
class Study:
    """The paths in its settings are absolute, or relative to the working folder."""

    recipe: Recipe
    mirror: str | None
    analyses: dict[str, Settings]  # the baseline first
    injections: dict[str, Settings]  # for the fits whose target is multiplied by a known gain
    derived: dict[str, Settings]  # the arguments that make each derived file
    gsm2016: list[str]  # its files, or none
    catalogue: list[str]  # likewise
    notes: list[str]  # what was left out

    @property
    def baseline(self) -> Settings:
        return self.analyses["baseline"]

    @property
    def survey(self) -> Settings:
        """The published 408 MHz map."""
        return self.derived[_SURVEY]["map"]

    @property
    def proof_inputs(self) -> dict[str, dict[str, Any]]:
        """For each table whose data are at hand."""
        varied = self.summaries(name for name in self.analyses if name != "with_edges")
        inputs: dict[str, dict[str, Any]] = {"variants": {"fits": varied}}
        if len(self.baseline["references"]) > 1:
            inputs["left_out"] = {"check": layout.CHECK}
        if self.catalogue:
            inputs["calibrators"] = {"catalogue": self.catalogue, "files": self.published_files}
        if self.gsm2016:
            edges = [layout.ANALYSIS.format(variant=name) for name in self.analyses if name == "with_edges"]
            inputs["against_gsm2016"] = {
                "fits": self.summaries(["without_74"]),
                "radio_sky": layout.RADIO_SKY,
                "gsm2016": self.gsm2016,
                "edges": edges,
                "files": self.inputs_of(self.analyses.get("with_edges", {})),
            }
        return inputs

    @property
    def proof_files(self) -> list[str]:
        return [f"{layout.OUT}/{name}.csv" for name in self.proof_inputs]

    @property
    def published_files(self) -> list[str]:
        """Those that the baseline reads, itself or through a derived file."""
        paths = self.inputs_of(self.baseline)
        paths += [source for path in paths for source in self.inputs_of(self.derived.get(Path(path).name, {}))]
        return [path for path in dict.fromkeys(paths) if not path.startswith(layout.DERIVED)]

    def fit_inputs(self, name: str) -> dict[str, Any]:
        return {"analysis": layout.ANALYSIS.format(variant=name), "files": self.inputs_of(self.analyses[name])}

    def text(self, file: str) -> str:
        """Of an analysis file, or of the notes."""
        if file == layout.NOTES:
            return "\n".join(self.notes or ["Nothing is left out."]) + "\n"
        return self.analysis_text(Path(file).stem)

    def summaries(self, names: Iterable[str]) -> list[str]:
        """Of those fits whose data are at hand."""
        return [layout.SUMMARY.format(variant=name) for name in names if name in self.analyses]

    @staticmethod
    def inputs_of(settings: Settings) -> list[str]:
        return list(dict.fromkeys(block["file"] for block in _file_blocks(settings)))

    def analysis_text(self, name: str) -> str:
        """With paths from its own folder."""
        settings = _copied(self.analyses[name])
        for block in _file_blocks(settings):
            if not Path(block["file"]).is_absolute():
                block["file"] = os.path.relpath(block["file"], layout.OUT)
        return yaml.safe_dump(settings, sort_keys=False)


def _copied(node: Any) -> Any:
    """Unlike in a deep copy, parts that YAML's anchors shared become separate."""
    if isinstance(node, dict):
        return {key: _copied(child) for key, child in node.items()}
    return [_copied(child) for child in node] if isinstance(node, list) else node


def _file_blocks(node: Any) -> Iterator[Settings]:
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from _file_blocks(child)
    if isinstance(node, dict) and "file" in node:
        yield node


class _Locator:
    """Gives each `file` its path. It notes the files that stand in for others, and those that must be made."""

    def __init__(self, recipe: Recipe, settings: HaslamSettings) -> None:
        self.folder = data_folder(settings.data) if settings.data else None
        self.has_mirror = bool(settings.mirror)
        self.recipe = recipe
        self.survey_file = settings.target
        self.references: dict[str, Settings] = {}  # those that were found so far
        self.derived: dict[str, Settings] = {}
        self.notes: list[str] = []

    def find(self, name: str) -> str | None:
        """Without a folder of data, where the file will be once it is downloaded."""
        if self.folder or name not in self.recipe.data:
            path = find(self.folder, name) if self.folder else Path(name).absolute()
            return str(path) if path and path.is_file() else None
        entry = self.recipe.data[name]
        return f"{layout.DOWNLOADS}/{name}" if self.has_mirror or "url" in entry else None

    def locate(self, node: Settings) -> list[str]:
        """Returns the names that were not found."""
        return [name for block in _file_blocks(node) for name in self._locate(block, node)]

    def _locate(self, block: Settings, owner: Settings) -> list[str]:
        name = block["file"]
        if name in self.recipe.derived:
            missing = self._derive(name, owner)
            block["file"] = f"{layout.DERIVED}/{name}"
        elif path := self.find(name):
            missing = []
            block |= {"file": path, **self.recipe.data.get(Path(path).name, {}).get("keys", {})}
        else:
            missing = [name]
        for other, entry in self.recipe.data.items():
            if missing and entry.get("stands_in_for") == name and self.find(other):
                self.notes.append(f"{other} stands in for {missing[0]}.")
                block["file"] = other
                owner |= entry.get("reference", {})
                return self._locate(block, owner)
        return missing

    def _derive(self, name: str, owner: Settings) -> list[str]:
        arguments = _copied(self.recipe.derived[name])
        if name == _SURVEY and self.survey_file:
            arguments["map"]["file"] = self.survey_file
        if missing := self.locate(arguments):
            return missing
        if survey := arguments.get("survey"):
            if survey not in self.references:
                return [f"the {survey} map"]
            arguments["survey"] = self.references[survey]
        if "drift_scan" in owner:
            arguments["scan"] = {key: owner[key] for key in ("latitude_deg", "beam")}
        self.derived[name] = arguments
        return []


def _at_hand(base: Settings, locator: _Locator) -> Settings:
    settings = _copied(base)
    if missing := locator.locate(settings["target"]):
        folder = locator.folder or "the working folder"
        raise InputError(f"data: {folder} holds no {missing[0]}, the survey itself. See examples/haslam/README.md")
    for reference in settings["references"]:
        if missing := locator.locate(reference):
            locator.notes.append(f"{reference['name']} is left out, for want of {' and '.join(missing)}.")
        else:
            locator.references[reference["name"]] = reference
    if not locator.references:
        raise InputError(f"data: {locator.folder} holds none of the references. See examples/haslam/README.md")
    if missing := locator.locate(settings["spectrum"]):
        locator.notes.append(f"Free-free is left out, for want of {missing[0]}.")
        settings["spectrum"]["free_free"] = False  # or the shipped sky would rest on itself
    return settings | {"references": list(locator.references.values())}


def _changed(baseline: Settings, name: str, changes: Settings, locator: _Locator) -> Settings | None:
    """None if it needs a file or a reference that is not at hand, or leaves no reference."""
    changes = _copied(changes)
    without = set(changes.get("without", []))
    added = changes.get("with", [])
    if any(map(locator.locate, added)) or not without < set(locator.references):
        return None
    settings = _copied(baseline)
    settings["references"] = [own for own in settings["references"] if own["name"] not in without] + added
    if gain := changes.get("gain"):
        locator.derived[f"{name}.fits"] = locator.derived[_SURVEY] | {"gain": gain}
        settings["target"]["file"] = f"{layout.DERIVED}/{name}.fits"
    return settings


def plan_study(recipe: Recipe, options: HaslamSettings) -> Study:
    locator = _Locator(recipe, options)
    analyses = {"baseline": _at_hand(recipe.analysis, locator)}
    notes = locator.notes
    for name in altered(locator.folder, recipe.data) if locator.folder else ():
        notes.append(f"{name} is not the file of data.yaml: its checksum differs.")
    for name, changes in recipe.variants.items():
        if settings := _changed(analyses["baseline"], name, changes, locator):
            analyses[name] = settings
        else:
            notes.append(f"The fit {name} is left out, for want of its data.")

    def all_or_none(what: str, names: tuple[str, ...]) -> list[str]:
        if len(paths := [path for name in names if (path := locator.find(name))]) < len(names):
            notes.append(f"{what} is left out, for want of {' and '.join(names)}.")
        return paths if len(paths) == len(names) else []

    injections = {name: changes["gain"] for name, changes in recipe.variants.items() if "gain" in changes}
    gsm2016 = all_or_none("GSM2016", GSM2016_FILES)
    catalogue = all_or_none("The table of calibrators", CATALOGUE_FILES)
    return Study(recipe, options.mirror, analyses, injections, locator.derived, gsm2016, catalogue, notes)
