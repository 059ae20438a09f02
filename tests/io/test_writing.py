import csv

import healpy as hp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skyrecal.io.atomic import atomic_path
from skyrecal.io.maps import write_map
from skyrecal.io.tables import write_csv


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "result.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
    with atomic_path(path) as temporary:
        assert (temporary.parent, temporary.suffix) == (tmp_path, ".txt")
        temporary.write_text("new")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "new")


def test_healpy_reads_a_written_map(tmp_path):
    values = np.where(np.arange(48) == 5, np.nan, np.arange(48) / 7)
    write_map(tmp_path / "map.fits", {"T": values, "GAIN": np.ones(48)}, frame="C", units={"T": "K"})
    (read, gain), header = hp.read_map(tmp_path / "map.fits", field=None, h=True)
    assert_array_equal(read, np.nan_to_num(values, nan=hp.UNSEEN))
    assert_array_equal(gain, 1)
    assert {("COORDSYS", "C"), ("ORDERING", "RING"), ("TUNIT1", "K"), ("TTYPE2", "GAIN")} <= set(header)


def test_no_cell_becomes_a_formula(tmp_path):
    names = ["=1+1", "@x", "+a", " -b", "a\r=1", "plain", "-2.5"]
    write_csv(tmp_path / "table.csv", pd.DataFrame({"=name": names, "value": -1.5}))
    with (tmp_path / "table.csv").open(newline="") as file:
        first, second = zip(*csv.reader(file), strict=True)
    assert first == ("'=name", "'=1+1", "'@x", "'+a", "' -b", "a =1", "plain", "-2.5")
    assert set(second[1:]) == {"-1.5"}
