"""The real survey's example."""

import json
import re
import shutil
import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import healpy as hp
import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

import skyrecal
from skyrecal.errors import InputError
from skyrecal.io.maps import SkyMap
from skyrecal.simulate.templates import gsm2016
from skyrecal.studies.haslam import derived, detail, downloads, files, proofs
from skyrecal.studies.haslam.variants import HaslamSettings, plan_study

ROOT = Path(__file__).resolve().parents[2]
EXAMPLE = ROOT / "examples" / "haslam"
RECIPE = files.Recipe.read(EXAMPLE)
RELEASED = ["haslam408_nside256.fits", "sky_45mhz.fits", "sky_150mhz.fits"]
RELEASED += ["TRIS_absolute_600.txt", "TRIS_absolute_820.txt", "TRIS_Beam_Profile.txt"]


def study_of(**config):
    return plan_study(RECIPE, HaslamSettings(**config))


def names(settings):
    return [reference["name"] for reference in settings["references"]]


def test_a_missing_file_or_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="408mhz_ra_dec.fits"):
        study_of(data=str(tmp_path))
    with pytest.raises(InputError, match="data=FOLDER"):
        study_of(data=str(tmp_path / "absent"))
    (tmp_path / "mine.fits").touch()
    with pytest.raises(InputError, match="none of the references"):
        study_of(data=str(tmp_path), target="mine.fits")


def test_the_plain_command_makes_the_corrected_map(tmp_path):
    for name in RELEASED:
        (tmp_path / name).touch()
    command = [sys.executable, "-m", "snakemake", "-s", EXAMPLE / "Snakefile", "-n", "--config", f"data={tmp_path}"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "haslam408_corrected.fits" in run.stdout + run.stderr


def test_a_retry_asks_for_more_memory_and_time(tmp_path):
    def requested(attempt):
        command = [sys.executable, "-m", "skyrecal", "workflow", "-n", f"--attempt={attempt}", "radio_sky_proof"]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        return sorted(map(int, re.findall(r"(?:mem_mb|runtime)=(\d+)", run.stdout)))

    first = requested(1)
    assert first
    assert requested(3) == [3 * amount for amount in first]


def test_the_released_six_files_say_what_is_left_out(tmp_path):
    for name in RELEASED:
        (tmp_path / name).touch()
    study = study_of(data=str(tmp_path))
    baseline, notes = study.baseline, "\n".join(study.notes)
    assert names(baseline) == ["45 MHz", "45 MHz level", "150 MHz", "150 MHz level", "TRIS 600", "TRIS 820"]
    assert baseline["references"][0]["scale"] == 1  # that file is already corrected
    assert study.derived["level_150mhz.csv"]["survey"]["scale"] == 1
    assert not baseline["spectrum"]["free_free"]
    for left_out in ("74 MHz is", "1420 MHz is", "ARCADE 2 is", "Free-free is", "with_edges is", "GSM2016 is"):
        assert f"{left_out} left out" in notes
    assert "sky_150mhz.fits is not the file" in notes


def test_the_public_data_match_the_manifest_and_no_survey_counts_twice(shared_data):
    study = study_of(data=str(shared_data))
    assert study.notes == []
    assert names(study.baseline) == names(RECIPE.analysis)
    assert "sky_45mhz" not in str(study.analyses)


@pytest.fixture
def server(tmp_path):
    (folder := tmp_path / "served").mkdir()
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as http:
        threading.Thread(target=http.serve_forever, daemon=True).start()
        yield folder, f"http://127.0.0.1:{http.server_port}"
        http.shutdown()


def test_the_edges_spectrum_is_fetched_with_its_publishers_line_ends(server, shared_data, tmp_path):
    (served, address), name = server, "figure1_plotdata.csv"
    ours = files.find(shared_data, name)
    assert (served / name).write_bytes(ours.read_bytes().replace(b"\n", b"\r\n")) == 7907
    downloads.fetch(tmp_path / "data" / name, RECIPE.data[name], address)
    assert files.altered(tmp_path / "data", RECIPE.data) == []
    assert files.altered(shared_data, {name: RECIPE.data[name]}) == []


def test_the_download_rule_fills_a_new_folder_from_a_mirror(server, shared_data, tmp_path):
    served, address = server
    for name in RECIPE.data:
        shutil.copy(files.find(shared_data, name), served)
    command = [sys.executable, "-m", "snakemake", "-c1", "-s", EXAMPLE / "Snakefile", "download"]
    subprocess.run([*command, "--config", "data=new", f"mirror={address}"], cwd=tmp_path, check=True)
    assert study_of(data=str(tmp_path / "new")).notes == []


def test_every_input_of_the_shipped_sky_has_an_address():
    study = study_of()
    assert names(study.baseline) == names(RECIPE.analysis)
    assert all(RECIPE.data[Path(path).name]["url"].startswith("https://") for path in study.published_files)


def test_the_main_workflow_downloads_and_derives_what_it_needs(server, shared_data, tmp_path):
    served, address = server
    shutil.copy(files.find(shared_data, "wmap_K_mem_freefree_9yr_v5.fits"), served)
    (served / "MAIPU_MU_1_64.fits").write_text("not found")
    made = ["results/haslam/derived/emission_measure.fits", "results/haslam/derived/level_45mhz.csv"]
    command = [
        sys.executable,
        "-m",
        "skyrecal",
        "workflow",
        "-c1",
        *made,
        "--config",
        f"haslam={{mirror: '{address}'}}",
    ]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode != 0 and "has another checksum" in run.stderr
    assert [path.name[:4] for path in (tmp_path / "results/downloads/haslam").iterdir()] == ["wmap"]
    # Planck's model of the same gas.
    planck = hp.read_map(shared_data / "sky" / "emission_measure_nside64.fits")
    ratio = hp.ud_grade(hp.read_map(tmp_path / made[0]), 64) / planck.clip(1)
    assert np.median(ratio[planck > 50]) == pytest.approx(1, abs=0.25)


def test_a_wide_beam_sees_a_dipole_as_its_closed_form_says():
    angle = np.linspace(0, np.pi / 2, 2000)
    weight = np.sin(angle) * 0.5 ** ((np.degrees(angle) / 40) ** 2)
    lst_h = np.arange(0.0, 24, 3)
    sky = SkyMap(10 + hp.pix2vec(32, np.arange(12288))[0], "C", ())
    expected_k = 10 + np.average(np.cos(angle), weights=weight) * np.cos(np.radians(30)) * np.cos(lst_h * np.pi / 12)
    assert_allclose(derived.zenith_scan_k(sky, -30, 80, lst_h), expected_k, atol=2e-3)


def test_detail_is_the_white_error_whatever_the_smooth_ones():
    model_k = hp.ud_grade(skyrecal.radio_sky().generate(75), 32)
    x, _, z = hp.pix2vec(32, np.arange(12288))
    noise = 1 + 0.02 * np.random.default_rng(0).standard_normal(12288)
    survey_k = (model_k * (1.2 + 0.2 * x * z) + 300 * z) * noise
    survey_k[:2000] = np.nan
    assert detail.detail_rms(survey_k, model_k) == pytest.approx(0.02, rel=0.03)


@pytest.mark.parametrize("removed", [0, 0.75, 1])
def test_recovery_measures_the_share_that_is_left(removed):
    gain = derived.injected_gain(RECIPE.variants["known_gain"]["gain"], 16)
    found = proofs.recovery(gain, gain ** (1 - removed), np.full(len(gain), 0.01))
    assert found["before"] == pytest.approx(0.06)
    assert found["share_left"] == pytest.approx(1 - removed, abs=0.01)
    assert found["error_over_sigma"] == pytest.approx(100 * (1 - removed) * np.sqrt(np.mean((gain - 1) ** 2)), rel=0.05)


def test_the_stated_fluxes_of_calibrators_are_the_measured_ones(shared_data):
    study = study_of(data=str(shared_data))
    table = proofs.calibrator_table(study.derived, study.catalogue).set_index("frequency_mhz")
    beams = {own["maps"][0]["frequency_mhz"]: own["beam"] for own in study.baseline["references"] if "maps" in own}
    assert list(table.index) == [408, 74, 820, 1420, 2326]
    for frequency_mhz, row in table.drop(408).iterrows():
        for key in ("calibrator_flux", "calibrator_flux_sigma"):
            assert beams[frequency_mhz][key] == pytest.approx(row[key], abs=0.006)


def test_gsm2016_matches_its_map_at_408_mhz(shared_data):
    sky = gsm2016(*study_of(data=str(shared_data)).gsm2016)
    assert_allclose(sky(408), hp.read_map(shared_data / "sky" / "gsm2016_408mhz_nside64.fits"), rtol=1e-3)


def small_example(folder):
    """The example with one survey, its level, and a model that takes seconds."""
    shutil.copytree(EXAMPLE, folder)
    survey, level = (reference for reference in RECIPE.analysis["references"] if "150 MHz" in reference["name"])
    analysis = RECIPE.analysis | {
        "ideal": True,
        "target": RECIPE.analysis["target"] | {"sidelobe_sigma": 0},  # a scale and a zero cannot undo those
        "references": [survey | {"nside": 2, "beam": {"fwhm_deg": 5}, "may_conflict": False}, level],
        "gain": {"zones": "single"},
        "offset": {"zones": "single"},
        "spectrum": {"model": "fixed", "index": -2.6, "free_free": {"emission_measure": {"file": "absent.fits"}}},
        "sampler": {"chains": 2, "draws": 200},
    }
    variants = {"known_gain": RECIPE.variants["known_gain"]}
    for name, content in (("analysis", analysis), ("variants", variants)):
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(content, sort_keys=False))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*not to be trusted")
def test_the_sky_model_the_maps_and_the_tables_agree(shared_data, tmp_path):
    small_example(tmp_path / "example")
    command = [sys.executable, "-m", "snakemake", "-c1", "-s", "example/Snakefile", "all", "proof"]
    run = subprocess.run([*command, "--config", f"data={shared_data}"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    out = tmp_path / "results" / "haslam"
    whole_map = json.loads((out / "baseline" / "summary.json").read_text())["whole_map"]
    assert hp.read_map(out / "correction.fits").mean() == pytest.approx(whole_map["scale"]["mean"], rel=0.01)

    observed_k = hp.ud_grade(hp.read_map(shared_data / "sky" / "haslam408_nside256.fits"), 8)
    faint = abs(observed_k - 25) < 2
    recalibrated = hp.read_map(out / "baseline/recalibrated.fits", (0, 1))
    expected = [np.median((hp.ud_grade(values, 8) / observed_k)[faint]) for values in recalibrated]
    products = [hp.read_map(out / "haslam408_corrected.fits", None)]
    for model in map(skyrecal.open_sky_model, (out / "radio_sky.nc", out / "sky_model.nc")):
        products.append((model.generate(408) + 2.715, model.sigma(408)))
    ratios, errors = np.transpose(
        [[np.median((hp.ud_grade(values, 8) / observed_k)[faint]) for values in own] for own in products]
    )
    assert ratios == pytest.approx(expected[0], rel=0.01)
    errors[0] = np.hypot(errors[0], RECIPE.analysis["target"]["noise_k"] / 25)  # the corrected map's omits the noise
    assert errors[:2] == pytest.approx(expected[1], rel=0.15)
    assert errors[2] > errors[1]  # it also has the error of the detail

    assert pd.read_csv(out / "variants.csv", index_col="measure")["value"]["before"] == pytest.approx(0.06, rel=0.02)
    assert list(pd.read_csv(out / "left_out.csv")["reference"]) == ["150 MHz", "150 MHz level"]
    scores = pd.read_csv(out / "against_gsm2016.csv", index_col="measure")
    assert scores.loc["wide-beam level", "gsm2016"] > 0.1 > 3 * abs(scores.loc["wide-beam level", "ours"])
