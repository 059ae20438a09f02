"""Which warnings the end of a run calls expected, and which it passes on."""

import json
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from matplotlib.figure import Figure

from skyrecal.analysis.doubts import verdict
from skyrecal.analysis.summary import judge
from skyrecal.simulate.scenario import Scenario
from skyrecal.studies.paper.figures.panels import mark_runs, sky_sigma
from skyrecal.studies.pipeline import layout
from skyrecal.studies.pipeline.closing import closing_summary
from skyrecal.studies.pipeline.config import load_config
from skyrecal.studies.pipeline.layers import merge_layers
from skyrecal.studies.pipeline.layout import RunKey

CONFIG = Path(__file__).resolve().parents[2] / "config.yaml"
SLOW = judge(pd.DataFrame({"parameter": ["gain"], "label": [3], "ess": [5.0], "r_hat": [2.0]})).warning
BAD = "The model does not fit the target"


def closing(run, *, fits=True, converged=True, warnings=(), asked_for=True):
    path = Path(RunKey(*run.split()).path(layout.FIT), "summary.json")
    path.parent.mkdir(parents=True)
    warnings = [*warnings, *[BAD] * (not fits), *[SLOW] * (not converged)]
    summary = {"converged": converged, "warnings": warnings, "model_fits": fits}
    path.write_text(json.dumps(summary))
    settings = load_config(merge_layers(CONFIG, [], {}))
    return " ".join(closing_summary(settings, [str(path)] if asked_for else []).split())


@pytest.fixture(autouse=True)
def empty_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("run", "outcome", "finding"),
    [
        ("MASKED paper collapsed", {"fits": False}, "mean of zero"),
        ("CHNOISE scale_free collapsed", {"fits": False}, "understates"),
        ("VARBETA paper gibbs_1000", {"converged": False}, "spectral indices"),
        ("STD paper gibbs_1000", {"converged": False, "fits": False}, "1000 draws"),
    ],
)
def test_a_finding_of_the_study_is_no_warning(run, outcome, finding):
    text = closing(run, **outcome)
    assert finding in text
    assert "No other warnings." in text


@pytest.mark.parametrize(
    ("run", "outcome", "warning"),
    [
        ("STD scale_free collapsed", {"fits": False}, BAD),
        ("VARBETA paper gibbs_1000", {"converged": False, "fits": False}, BAD),
        ("VARBETA paper gibbs", {"converged": False}, "The chains have not converged"),
        ("STD paper gibbs", {"converged": False, "fits": False}, "The chains have not converged"),
        ("CHNOISE scale_free collapsed", {"warnings": ["Something else."]}, "Something else."),
        ("STD paper gibbs", {"warnings": ["Something else."], "fits": False}, "Something else."),
    ],
)
def test_any_other_is_passed_on_with_the_workflows_key(run, outcome, warning):
    text = closing(run, **outcome)
    assert f"need your attention: {run}: {warning}" in text
    assert "sampler.draws" not in text


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ({"converged": True, "model_fits": True}, "converged"),
        ({"converged": True, "model_fits": False}, "model does NOT fit"),
        ({"converged": False, "model_fits": False}, "model does NOT fit; NOT converged"),
        ({"converged": False, "model_fits": True}, "NOT converged"),
    ],
)
def test_the_verdict_names_each_doubt(facts, expected):
    assert verdict(facts) == expected


def test_a_fit_that_was_not_asked_for_is_not_told_of():
    assert closing("STD scale_free collapsed", fits=False, asked_for=False) == ""


@pytest.mark.parametrize(
    ("prior", "model_fits", "blamed"), [("paper", False, True), ("paper", True, False), ("scale_free", False, False)]
)
def test_a_figure_blames_the_papers_prior_only_for_its_own_misfit(prior, model_fits, blamed):
    key = RunKey("STD", prior, "collapsed")
    run = SimpleNamespace(key=key, scenario=Scenario(), summary={"converged": False, "model_fits": model_fits})
    figure = Figure(figsize=(8, 4))
    mark_runs(figure, SimpleNamespace(keys=[key], runs=[run]))
    assert ("zero-mean prior" in figure.get_supxlabel()) == blamed
    assert ("results/figures/scale_free/" in figure.get_supxlabel()) == blamed


@pytest.mark.parametrize(("noise_k", "limits_k"), [(0.8, (0.5, 1)), (3.2, (2, 4))])
def test_the_map_of_sigma_has_the_papers_range_scaled_to_the_noise(noise_k, limits_k):
    run = SimpleNamespace(scenario=Scenario(target_noise_k=noise_k), fitted_map=lambda column: None)
    assert sky_sigma(run).limits == limits_k
