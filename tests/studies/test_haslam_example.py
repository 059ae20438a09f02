"""The real survey's example."""

from pathlib import Path

import pytest
import yaml

import skyrecal
from skyrecal.errors import InputError
from skyrecal.io.yaml_files import read_yaml
from skyrecal.studies.haslam import tables, variants

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "haslam"


def analyses(**config):
    return variants.variant_analyses(read_yaml(EXAMPLE / "analysis.yaml"), read_yaml(EXAMPLE / "variants.yaml"), config)


def test_a_missing_file_or_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="haslam408_nside256.fits"):
        analyses(data=str(tmp_path))
    with pytest.raises(InputError, match="data=FOLDER"):
        analyses()


def test_a_variant_fits_and_its_tables_agree(shared_data, tmp_path):
    settings = analyses(data=str(shared_data))["without_tris"].settings
    settings["sampler"] = {"chains": 2, "draws": 100}
    (tmp_path / "analysis.yaml").write_text(yaml.safe_dump(settings))
    skyrecal.fit(tmp_path / "analysis.yaml", tmp_path / "fit", threads=1, plots=False)
    assert list(tables.chi_square_table([tmp_path / "fit"])["data_set"]) == ["target", "45 MHz", "150 MHz"]
    whole, surveys = tables.comparison_table([tmp_path / "fit"]).iloc[0], tables.survey_table(tmp_path / "fit")
    assert len(surveys) == 7
    assert surveys["gain"].min() < whole["gain"] < surveys["gain"].max()
