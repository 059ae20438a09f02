"""Every name, argument, flag, key and output of the earlier releases is still there."""

import json
import subprocess
import sys

import pytest
from release_inputs import OUTPUT_CASES, write_inputs
from release_records import STORED, STORED_0_1_0, flags, help_text, output_names, signatures

import skyrecal

FIRST_SURFACE = json.loads((STORED / "surface.json").read_text())
SURFACE = json.loads((STORED_0_1_0 / "surface.json").read_text())
_MAP = {"file": "map.fits", "frequency_mhz": 408, "noise_k": 1}
LEAST_ANALYSIS = {
    "target": _MAP | {"includes_cmb": True},
    "references": [{"name": "maps", "includes_cmb": True, "beam": {"fwhm_deg": 30}, "maps": [_MAP]}],
}


def test_release_0_1_0_held_all_that_came_before_it():
    """So the tests below need only its surface."""
    for part in ("names", "analysis_keys"):
        assert set(FIRST_SURFACE[part]) <= set(SURFACE[part])
    for part in ("signatures", "flags"):
        for name, first in FIRST_SURFACE[part].items():
            assert [entry for entry in SURFACE[part][name] if entry in first] == first


def test_the_public_names_are_there():
    assert set(SURFACE["names"]) <= set(skyrecal.__all__)
    assert issubclass(skyrecal.InputError, ValueError)


@pytest.mark.parametrize("name", SURFACE["signatures"])
def test_a_function_takes_the_calls_that_it_took(name):
    then, now = SURFACE["signatures"][name], signatures()[name]
    positional = [argument for argument in then if argument[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional
    assert all(argument in now for argument in then)
    assert all("_empty" not in argument[2] for argument in now if argument not in then)


@pytest.mark.parametrize("command", SURFACE["flags"], ids=lambda command: command or "skyrecal")
def test_a_command_has_its_flags(command):
    assert command in help_text()
    assert set(SURFACE["flags"][command]) <= set(flags(*command.split()))


def merged(base, layer):
    if isinstance(base, dict) and isinstance(layer, dict):
        return base | {key: merged(base.get(key), value) for key, value in layer.items()}
    if isinstance(base, list) and isinstance(layer[0], dict):
        return [merged(base[0], layer[0])]
    return layer


def refusal(key, folder):
    """What a fit says of a file that gives this key a value that no key takes."""
    content = [[[]]]
    for part in reversed(key.split(".")):
        content = [content] if part == "0" else {part: content}
    # All else is in order, so that the message has room for this key.
    content = merged(LEAST_ANALYSIS, content)
    (folder / "analysis.yaml").write_text(json.dumps(content))
    with pytest.raises(skyrecal.InputError) as error:
        skyrecal.fit(folder / "analysis.yaml", folder / "fit", threads=1, plots=False)
    return str(error.value)


def test_every_key_of_an_analysis_file_is_known(tmp_path):
    assert [key for key in SURFACE["analysis_keys"] if "unknown key" in refusal(key, tmp_path)] == []
    for section in {key.rpartition(".")[0] for key in SURFACE["analysis_keys"]}:
        assert "unknown key" in refusal(f"{section}.made_up".lstrip("."), tmp_path), section


@pytest.mark.parametrize("stored", [STORED, STORED_0_1_0], ids=lambda path: path.name)
def test_the_workflow_takes_the_release_s_configuration(stored, tmp_path):
    """It holds every key, and an unknown key stops the workflow."""
    arguments = ["--dry-run", "--quiet=all", "calibration", "benchmark", "--configfile", stored / "config.yaml"]
    run = subprocess.run([sys.executable, "-m", "skyrecal", "workflow", *arguments], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()


@pytest.mark.parametrize("name", OUTPUT_CASES)
def test_a_fit_writes_all_that_it_wrote(name, tmp_path):
    analysis = write_inputs(tmp_path, OUTPUT_CASES[name], nside=8)
    skyrecal.fit(analysis, tmp_path / "fit", threads=1, plots=name == "everything")
    assert set(FIRST_SURFACE["outputs"][name]) - output_names(tmp_path / "fit") == set()
