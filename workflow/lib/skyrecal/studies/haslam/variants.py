"""The example's variants, as analysis files whose inputs have been found."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skyrecal.errors import InputError


@dataclass(frozen=True)
class Variant:
    settings: dict[str, Any]
    files: list[str]


def _locate(node: Any, folder: Path, found: list[str]) -> None:
    """Replace each `file` by the path of the file of that name in or below the folder."""
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        _locate(child, folder, found)
    if isinstance(node, dict) and "file" in node:
        name = node["file"]
        matches = [Path(name)] if Path(name).is_absolute() else sorted(folder.rglob(name))
        if len(matches) != 1:
            raise InputError(
                f"data: {folder} holds {len(matches)} files named {name}, and must hold one. "
                "See examples/haslam/README.md"
            )
        node["file"] = str(matches[0].absolute())
        found.append(node["file"])


def variant_analyses(base: dict[str, Any], variants: dict[str, Any], config: Mapping[str, Any]) -> dict[str, Variant]:
    """`config` gives the folder as `data` and, if the survey's file has another name, that as `target`."""
    if unknown := set(config) - {"data", "target"}:
        raise InputError(f"config: unknown key {', '.join(sorted(unknown))}; the keys are data and target")
    folder = Path(str(config.get("data", ""))).expanduser()
    if "data" not in config or not folder.is_dir():
        raise InputError("data: name the folder that holds the files, as in `--config data=FOLDER`")
    analyses = {}
    for name, changes in variants.items():
        settings, files = deepcopy(base), list[str]()
        settings["target"]["file"] = config.get("target", base["target"]["file"])
        settings["references"] = [r for r in settings["references"] if r["name"] not in changes.get("without", ())]
        for section in changes.keys() - {"without"}:
            settings[section] |= changes[section]
        _locate(settings, folder, files)
        analyses[name] = Variant(settings, files)
    return analyses
