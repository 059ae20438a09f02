"""Every command that writes a folder: it holds the old results or the new ones, whole, and the user's files."""

import json
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import pandas as pd
import pytest
import yaml
from astropy.io import fits
from matplotlib.figure import Figure
from PIL import Image

from fitting import example, results, summary_of, vary
from skyrecal.cli import main

COMMANDS = ("fit", "predict", "draw", "check", "forecast", "simulate")
# Some have names of the commands' own kinds.
MINE = dict.fromkeys(("notes.txt", "sky_408mhz.fits", "sky_0408.fits", "plots/mine.png", "draws/mine.fits"), b"mine")
DISH = {"includes_cmb": True, "latitude_deg": 0, "beam": {"fwhm_deg": 60}, "plan": {"frequencies_mhz": [100]}}

# Runs each command in a child, which kills itself when its first file is written, or is in place.
KILLED = """
import json, os, signal, sys
import skyrecal.analysis.redraw, skyrecal.analysis.run, skyrecal.figures.fit, skyrecal.planning, skyrecal.prediction
from skyrecal.cli import main
from skyrecal.fingerprint import code_hash
code_hash("analysis.load", "inference.infer")  # like the imports, paid for once
for arguments, moment in json.loads(sys.argv[1]):
    if not os.fork():
        def replace_then_die(source, destination, replace=os.replace):
            replace(source, destination)
            in_staging = "staging/new/" in str(destination)
            if "staging/new/" in str(source) and in_staging == (moment == "written"):
                os.kill(os.getpid(), signal.SIGKILL)
        os.replace = replace_then_die
        os._exit(main(arguments))
    print("status", os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


def arguments(command, inputs, age, out):
    """The old run writes files that the new one does not, and is of another fit."""
    old = age == "old"
    analysis = inputs / f"{age}.yaml"
    no_plots = [] if old else ["--no-plots"]
    old_prediction = [75, 150, "--draws", 3, "--instrument", inputs / "dish.yaml", "--skyh5"]
    rest = {
        "fit": [analysis, *no_plots],
        "predict": [inputs / age / "fit", "--frequency-mhz", *(old_prediction if old else [75, 90]), *no_plots],
        "draw": [inputs / age / "fit", "--count", 3 if old else 2],
        "check": [analysis, *no_plots],
        "forecast": [analysis, *no_plots],
        "simulate": [analysis],
    }[command]
    return [command, *map(str, rest), "--out", str(out)]


@pytest.fixture(scope="module", autouse=True)
def blank_figures():
    """Real files with their metadata, but without the time to draw them."""
    save = Figure.savefig
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Figure, "savefig", lambda _, path, **options: save(Figure(figsize=(0.1, 0.1)), path, **options))
        yield


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """With the folders old/COMMAND and new/COMMAND, of unbroken runs."""
    inputs = tmp_path_factory.mktemp("folders")
    analysis = example(inputs, sampler={"chains": 1, "draws": 20})
    settings = yaml.safe_load(analysis.read_text())
    imager, horn = settings["references"]
    target = settings["target"] | {"nside": 8}
    for age, count in (("old", 2), ("new", 1)):
        references = [imager | {"maps": imager["maps"][:count], "nside": 2}, horn]
        vary(analysis, f"{age}.yaml", target=target, references=references)
    (inputs / "dish.yaml").write_text(yaml.safe_dump(DISH))
    for age in ("old", "new"):
        for command in COMMANDS:
            assert main(arguments(command, inputs, age, inputs / age / command)) == 0
    return inputs


def used_folder(inputs, command, out):
    shutil.copytree(inputs / "old" / command, out)
    for name, content in MINE.items():
        (out / name).parent.mkdir(exist_ok=True)
        (out / name).write_bytes(content)
    return out


def fit_id_of(path):
    if path.suffix == ".fits":
        return fits.getval(path, "FIT_ID", 1)
    if path.suffix == ".csv":
        return pd.read_csv(path)["fit_id"].unique().item()
    if path.suffix == ".png":
        with Image.open(path) as image:
            return int(image.info["fit_id"])
    if path.suffix == ".json":
        return json.loads(path.read_text())["fit_id"]
    with h5py.File(path) as file:
        if path.suffix == ".skyh5":
            return int(file["Header/history"][()].decode().split("fit_id ")[1].split(".")[0])
        return int(file.attrs["fit_id"].item() if path.name != "posterior.nc" else file.attrs["fit_id"])


def assert_holds(out, unbroken):
    """The same files but for those that record a time or a path, which must at least be of the same fit."""
    expected = results(unbroken) | MINE
    found = results(out)
    assert set(found) == set(expected)
    for name in set(found) - {"summary.json", "posterior.nc", "analysis.yaml", "mock.png"}:
        assert found[name] == expected[name], name
    for name in set(found) & {"summary.json", "posterior.nc", "mock.png"}:
        assert fit_id_of(out / name) == fit_id_of(unbroken / name)


def test_every_file_says_which_fit_made_it(inputs):
    for age in ("old", "new"):
        folders = [inputs / age / command for command in ("fit", "predict", "draw", "check")]
        found = {fit_id_of(folder / name) for folder in folders for name in results(folder)}
        assert found == {summary_of(inputs / age / "fit")["fit_id"]}
    assert summary_of(inputs / "old/fit")["fit_id"] != summary_of(inputs / "new/fit")["fit_id"]
    assert fit_id_of(inputs / "old/forecast/forecast.fits") == fit_id_of(inputs / "old/forecast/forecast.png")


def test_a_killed_command_leaves_the_old_results_or_the_new(inputs, tmp_path):
    """Each is killed once its first file is written. Two are also killed once they have put one new file in place."""
    kills = [(command, "written", "old") for command in COMMANDS]
    kills += [(command, "in place", "new") for command in ("fit", "predict")]
    trials = []
    for command, moment, age in kills:
        out = used_folder(inputs, command, tmp_path / f"{command}_{age}")
        trials.append((command, age, out, [arguments(command, inputs, "new", out), moment]))
    script = [sys.executable, "-c", KILLED, json.dumps([trial[-1] for trial in trials])]
    said = subprocess.run(script, capture_output=True, text=True, check=True).stdout
    assert said.splitlines() == [f"status {-signal.SIGKILL}"] * len(trials)
    for command, age, out, _ in trials:
        assert_holds(out, inputs / age / command)

    mended = tmp_path / "predict_new"
    assert any(path.is_symlink() for path in mended.rglob("*"))
    assert main(arguments("predict", inputs, "new", mended)) == 0
    assert_holds(mended, inputs / "new/predict")
    assert not any(path.is_symlink() for path in mended.rglob("*"))


def on_a_full_disk(arguments, most_bytes):
    """A limit on the size of files makes writes fail part of the way, as a full disk does."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, limits[1]))
    try:
        return main(arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_full_disk_leaves_the_old_results(inputs, tmp_path, capsys, command):
    out = used_folder(inputs, command, tmp_path / "out")
    largest_bytes = max(map(len, results(inputs / "new" / command).values()))
    assert on_a_full_disk(arguments(command, inputs, "new", out), largest_bytes // 2) == 1
    assert "the disk or the quota is full" in capsys.readouterr().err
    assert_holds(out, inputs / "old" / command)
    assert not (out / ".skyrecal/staging").exists()


def test_a_disk_that_fills_under_the_skyh5_leaves_the_old_results(inputs, tmp_path, capsys):
    out = used_folder(inputs, "predict", tmp_path / "out")
    many = ["predict", str(inputs / "new/fit"), "--out", str(out), "--frequency-mhz", *map(str, range(80, 90))]
    assert on_a_full_disk([*many, "--skyh5"], (out / "sky_75mhz.fits").stat().st_size) == 1
    assert "the disk or the quota is full" in capsys.readouterr().err
    assert_holds(out, inputs / "old/predict")


@pytest.mark.parametrize("command", COMMANDS)
def test_a_folder_of_an_earlier_release_is_replaced_cleanly(inputs, tmp_path, command):
    """Those kept one list, for a fit or a mock, and none for the other commands."""
    out = used_folder(inputs, command, tmp_path / "out")
    (out / f".skyrecal/{command}.json").unlink(missing_ok=True)
    if command in ("fit", "simulate"):
        (out / ".skyrecal/outputs.txt").write_text("\n".join(results(inputs / "old" / command)))
    assert main(arguments(command, inputs, "new", out)) == 0
    assert_holds(out, inputs / "new" / command)
    assert not (out / ".skyrecal/outputs.txt").exists()


def test_the_first_release_s_fit_is_replaced_without_its_hidden_files(inputs, tmp_path):
    out = shutil.copytree(Path(__file__).parents[1] / "stored/release_8e47dfa/folders/smooth", tmp_path / "out")
    assert main(arguments("fit", inputs, "new", out)) == 0
    assert set(results(out)) == set(results(inputs / "new/fit"))


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("fit", "zones.csv"),
        ("predict", "instrument.nc"),
        ("draw", "sky_0001.fits"),
        ("check", "predictions.csv"),
        ("forecast", "candidates.csv"),
        ("simulate", "target.fits"),
    ],
)
def test_a_file_of_the_user_s_in_the_way_is_refused(inputs, tmp_path, capsys, command, name):
    (tmp_path / name).write_text("mine")
    assert main(arguments(command, inputs, "old", tmp_path)) == 2
    assert f"{name}: exists, and is not an earlier result" in capsys.readouterr().err
    assert results(tmp_path) == {name: b"mine"}


def test_an_edited_result_is_not_removed(inputs, tmp_path, caplog):
    out = used_folder(inputs, "predict", tmp_path / "out")
    (out / "instrument.csv").write_text("with my notes")
    assert main(arguments("predict", inputs, "new", out)) == 0
    assert results(out) == results(inputs / "new/predict") | MINE | {"instrument.csv": b"with my notes"}
    assert "instrument.csv is from an earlier run" in caplog.text
    assert main(arguments("predict", inputs, "old", out)) == 0
    assert results(out)["instrument.csv"] == results(inputs / "old/predict")["instrument.csv"]


def test_commands_share_a_folder_and_tell_of_another_fit_s_results(inputs, tmp_path, caplog):
    out = used_folder(inputs, "check", tmp_path / "out")
    assert main(arguments("draw", inputs, "old", out)) == 0
    assert "another fit" not in caplog.text
    assert main(arguments("draw", inputs, "new", out)) == 0
    assert "results of `skyrecal check` that belong to another fit" in caplog.text
    assert results(out) == results(inputs / "old/check") | results(inputs / "new/draw") | MINE
