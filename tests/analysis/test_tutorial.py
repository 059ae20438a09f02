"""The tutorial's commands and programs, as they are written."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

PAGE = (Path(__file__).parents[2] / "docs/tutorial.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_tutorial_runs_and_shows_what_it_says(tmp_path):
    printed = []
    environment = os.environ | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    for language, code in re.findall(r"(?s)```(sh|python)\n(.*?)```", PAGE[PAGE.index("## 1.") :]):
        command = ["sh", "-e", "-c", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        printed.append(done.stdout)

    example = tmp_path / "example"
    fit, ideal, single = (
        json.loads((example / name / "summary.json").read_text()) for name in ("fit", "ideal", "single")
    )
    night = json.loads((example / "night/summary.json").read_text())
    assert night["trusted"] and night["added"] == ["dipole"] and (example / "night/plots/night.png").exists()
    assert fit["trusted"]
    assert fit["warnings"] == []
    assert any("prior-dominated" in note for note in fit["notes"])
    zones = pd.read_csv(example / "fit/zones.csv").merge(pd.read_csv(example / "truth/zones.csv"))
    assert len(zones) == 70 and zones.eval("abs(gain_mean - gain) / gain_sd").max() < 4
    assert not ideal["model_fits"] and any("merge these lines into the analysis file" in text for text in printed)
    assert fit["log_evidence"] > single["log_evidence"] + 5
