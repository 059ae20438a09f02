"""The real survey's example."""

import hashlib
import shutil
import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

import skyrecal
from skyrecal.analysis.load import load_analysis
from skyrecal.errors import InputError
from skyrecal.io.sky_model_file import read_sky_terms
from skyrecal.io.yaml_files import read_yaml
from skyrecal.results.sky_model import SkyModel
from skyrecal.studies.haslam import correction, files, predictions, published_sky, recovery, refits, tables
from skyrecal.studies.haslam.variants import plan_study

ROOT = Path(__file__).resolve().parents[2]
EXAMPLE = ROOT / "examples" / "haslam"
BASE, VARIANTS, MANIFEST = (read_yaml(EXAMPLE / f"{name}.yaml") for name in ("analysis", "variants", "data"))
RELEASED = ["haslam408_nside256.fits", "sky_45mhz.fits", "sky_150mhz.fits"]
RELEASED += ["TRIS_absolute_600.txt", "TRIS_absolute_820.txt", "TRIS_Beam_Profile.txt"]


def study_of(**config):
    return plan_study(BASE, VARIANTS, MANIFEST, config)


def names(settings):
    return [reference["name"] for reference in settings["references"]]


def test_a_missing_file_or_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="haslam408_nside256.fits"):
        study_of(data=str(tmp_path))
    with pytest.raises(InputError, match="data=FOLDER"):
        study_of()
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


def test_the_released_six_files_say_what_is_left_out(tmp_path):
    for name in RELEASED:
        (tmp_path / name).touch()
    study = study_of(data=str(tmp_path))
    baseline, notes = study.models["baseline"], "\n".join(study.notes)
    assert names(baseline) == ["45 MHz", "150 MHz", "TRIS 600", "TRIS 820"]
    assert baseline["references"][0]["scale"] == 1  # that file is already corrected
    assert "free_free" not in baseline["spectrum"]
    for left_out in ("74 MHz is", "1420 MHz is", "ARCADE 2 is", "Free-free is", "release_1982 is", "GSM2016 is"):
        assert f"{left_out} left out" in notes
    assert "sky_150mhz.fits is not the file" in notes


def test_the_public_data_match_the_manifest_and_no_survey_counts_twice(shared_data):
    study = study_of(data=str(shared_data))
    assert study.notes == []
    assert names(study.models["baseline"]) == names(BASE)
    assert "sky_45mhz" not in str(study.models)


@pytest.fixture
def server(tmp_path):
    (folder := tmp_path / "served").mkdir()
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as http:
        threading.Thread(target=http.serve_forever, daemon=True).start()
        yield folder, f"http://127.0.0.1:{http.server_port}"
        http.shutdown()


def test_a_download_keeps_only_what_matches_its_checksum(server, tmp_path):
    (served, address), data = server, tmp_path / "data"
    listed = {"credit": "someone", "sha256": hashlib.sha256(b"sky").hexdigest()}
    manifest = {name: listed | {"url": f"{address}/{name}"} for name in ("good", "damaged", "gone", "mine")}
    data.mkdir()
    for path, content in ((served / "good", b"sky"), (served / "damaged", b"sk"), (data / "mine", b"mine")):
        path.write_bytes(content)
    outcomes = list(files.download(data, manifest | {"by hand": listed}))
    assert [failed for failed, _ in outcomes] == [False, True, True, False]
    assert "checksum" in outcomes[1][1]
    assert "someone" in outcomes[3][1]
    assert {path.name: path.read_bytes() for path in data.iterdir()} == {"good": b"sky", "mine": b"mine"}


def test_the_download_rule_fills_a_new_folder_from_a_mirror(server, shared_data, tmp_path):
    served, address = server
    for name in MANIFEST:
        shutil.copy(files.find(shared_data, name), served)
    command = [sys.executable, "-m", "snakemake", "-c1", "-s", EXAMPLE / "Snakefile", "download"]
    subprocess.run([*command, "--config", "data=new", f"mirror={address}"], cwd=tmp_path, check=True)
    assert study_of(data=str(tmp_path / "new")).notes == []


def test_the_published_error_holds_the_shift_between_models():
    rng, survey_k, shift = np.random.default_rng(0), np.full(48, 25.0), np.array([-0.05, 3.0])
    scale, zero_k = rng.multivariate_normal([1, 2], [[1e-3, -0.02], [-0.02, 1]], 500).T[..., None] * np.ones(12)
    fit = correction.Correction(survey_k[:12], scale, zero_k, "G")
    corrected = correction.corrected_survey(survey_k, correction.published_maps(fit, np.outer(shift, shift)))
    assert_allclose(corrected["TEMPERATURE"], fit.corrected_k.mean())
    assert_allclose(corrected["SIGMA"], np.hypot(fit.corrected_k.std(), 25 * shift[0] + shift[1]))


@pytest.mark.parametrize("name", ["field_1", "step"])
@pytest.mark.parametrize("removed", [0, 0.75, 1])
def test_recovery_measures_the_share_that_is_left(name, removed):
    injection, survey_k = VARIANTS["proofs"][name]["inject"], np.full(3072, 25.0)
    gain, draws = recovery.injected_gain(injection, 16, "G"), np.array([[0.99], [1.01]]) * np.ones(3072)
    baseline = correction.Correction(survey_k, draws, 0 * draws, "G")
    found = recovery.recovery(
        baseline, correction.Correction(gain * survey_k, draws / gain**removed, 0 * draws, "G"), injection
    )
    assert found["before"] == pytest.approx(0.06)
    assert found["share_left"] == pytest.approx(1 - removed, abs=0.01)
    assert found["error_over_sigma"] == pytest.approx(100 * (1 - removed) * np.sqrt(np.mean((gain - 1) ** 2)), rel=0.05)


def test_gsm2016_matches_its_map_at_408_mhz(shared_data):
    sky = predictions.gsm2016(*study_of(data=str(shared_data)).gsm2016)
    assert_allclose(sky(408), hp.read_map(shared_data / "sky" / "gsm2016_408mhz_nside64.fits"), rtol=1e-3)


def test_a_small_fit_and_its_tables_agree(shared_data, tmp_path):
    settings = study_of(data=str(shared_data)).models["zones"]
    settings |= {"references": settings["references"][2:3], "sampler": {"chains": 2, "draws": 200}}
    settings["target"]["file"] = str(shared_data / "sky" / "gsm2016_408mhz_nside64.fits")  # quicker to read
    settings["target"]["nside"], settings["spectrum"] = 8, {"model": "fixed", "index": -2.6}
    (tmp_path / "fit.yaml").write_text(yaml.safe_dump(settings))
    summary = skyrecal.fit(tmp_path / "fit.yaml", fit := tmp_path / "fit", threads=1, plots=False)
    whole_map = summary["whole_map"]
    assert list(tables.chi_square_table(fit)["data_set"]) == ["target", "150 MHz"]
    published, surveys = tables.comparison_table([fit]).iloc[0], tables.survey_table(correction.read_correction(fit))
    for name in ("scale", "zero_k"):
        assert_allclose(published[[name, f"{name}_sd"]].to_list(), list(whole_map[name].values()), rtol=0.02)
    assert surveys["gain"].min() < whole_map["gain"]["mean"] < surveys["gain"].max()

    problem, rng = load_analysis(tmp_path / "fit.yaml").problem, np.random.default_rng(0)
    np.savez(quick := tmp_path / "fit.npz", **refits.refit(problem, refits.refit(problem, None, rng), rng))
    assert correction.read_refit(quick)["log_evidence"] == pytest.approx(summary["log_evidence"], abs=1)
    assert tables.comparison_table([fit, quick])["shift_in_published_sd"].max() < 0.5

    # The published sky model's draws scatter more in scale and zero, by the systematic covariance, about the same mean.
    terms, systematic = read_sky_terms(fit / "sky_model.nc")[0], np.array([[0.1**2, -0.1], [-0.1, 3.0**2]])
    survey_k = problem.target.temperature_k
    models = SkyModel(terms), SkyModel(published_sky.widened(terms, survey_k, 408, systematic))
    own, wide = (np.cov(np.polyfit(survey_k, np.transpose(list(m.draws(408, 400))), 1, w=1 / survey_k)) for m in models)
    assert_allclose(wide - own, systematic, rtol=0.05)
    assert_allclose(models[1].generate(150), models[0].generate(150))
