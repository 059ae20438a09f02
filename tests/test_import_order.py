"""Imports run one way: the order is that of the table in docs/layout.md."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "workflow/lib/skyrecal"
ORDER = re.findall(r"^\| `(\w+)` \|.*\|.*\|$", (ROOT / "docs/layout.md").read_text(encoding="utf-8"), re.MULTILINE)


def imports(path):
    names = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return names


MODULES = {".".join(p.relative_to(PACKAGE.parent).with_suffix("").parts): imports(p) for p in PACKAGE.rglob("*.py")}


def imported_by(sub_package):
    return set().union(*(names for module, names in MODULES.items() if module.split(".")[1] == sub_package))


def test_a_sub_package_imports_only_those_above_it():
    assert sorted(ORDER) == sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))
    for position, name in enumerate(ORDER):
        used = {other.split(".")[1] for other in imported_by(name) if other.startswith("skyrecal.")}
        assert not used & set(ORDER[position + 1 :]), name


def test_no_modules_import_each_other():
    graph = {module: names & MODULES.keys() for module, names in MODULES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_the_model_and_the_samplers_work_on_arrays_alone():
    used = {name.split(".")[0] for name in imported_by("model") | imported_by("sampling")}
    assert not used & {"matplotlib", "snakemake", "astropy", "yaml", "xarray", "pandas"}
