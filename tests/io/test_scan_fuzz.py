"""Whatever is done to a scan's text, it is read as finite numbers or refused as bad input."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skyrecal.errors import InputError
from skyrecal.io.drift_scans import read_drift_scan

SEEDS = [
    "# Frequency = 75 MHz\n# Column 1 = RA in hh mm\n# Col 2 = T (K)\n# Column 3 = error\n0h12m 2000 1\n1h 2100 1\n",
    "# Lat: 26:42 S, lon = 116.6 E\nutc freq T sigma\n2024-01-02 03:04:05 75 2e3 1\n2024-01-02 04:00 75 2e3 1\n",
    "mjd;Freq [GHz];T;var;az;el;flag\n60000,5;0,075;2000;1;10;45;0\n60000,6;0,075;2100;1;20;50;1\n",
    "# Epoch = 2025\n# blank: -9\nGHA,50 MHz,75 MHz,err 50 MHz,err 75 MHz,mask\n1,5e3,2e3,1,1,0\n2,5e3,-9,1,1,1\n",
    "lst\tnu\ttemp\tsigma\tweight\tdec\nh\tMHz\tK\tmK\t\tdeg\n1\t75\t2000\t9\t1\t-26\n18:30\t75\t2100\t9\t1\t-26\n",
    "1 75 2000 1\n2 75 2100 1\n",
]
PIECES = [
    *'\n \t,;|#"()[]:=-.%0\u00b2\u0663',
    *("", "", "nan", "inf", "1e400", "1e-400", "9" * 400, "1e20", "true", "2024-13-40", "25:61", "Z", "UTC", "0 MHz"),
    *("lst", "time", "unix", "gps", "tai", "flag", "ivar", "az", "za", "T", "J2000", "days since 2020-01-01", "K^2"),
]
KEYS = {"frequency_mhz": 75.0, "noise_k": 1.0, "lst_h": 1.0, "longitude_deg": 10.0, "epoch": 2020.0, "lst_unit": "deg"}
KEYS |= {"time_format": "gps", "ignore": [1], "columns": {"time": 0, "temperature": 2}}
EDITS = st.lists(st.tuples(st.integers(0, 150), st.integers(0, 12), st.sampled_from(PIECES)), max_size=5)


def read_or_refuse(path, text, edits, keys):
    for start, length, piece in edits:
        start %= len(text) + 1
        text = text[:start] + piece + text[start + length :]
    path.write_text(text, encoding="utf-8")
    try:
        scan = read_drift_scan(path, **{key: KEYS[key] for key in keys})
    except InputError as error:
        assert path.name in str(error)
        return False
    assert np.isfinite([scan.lst_h, scan.frequency_mhz, scan.temperature_k, scan.noise_k]).all()
    assert len(scan.lst_h) and scan.noise_k.min() > 0 and scan.frequency_mhz.min() > 0
    assert scan.epoch is None or np.all((scan.epoch > 1899) & (scan.epoch < 2101))
    return True


@pytest.mark.parametrize("text", SEEDS, ids=range(len(SEEDS)))
def test_the_seeds_are_read(tmp_path, text):
    assert read_or_refuse(tmp_path / "scan.txt", text, [], ["longitude_deg"])


@settings(max_examples=300)
@given(st.sampled_from(SEEDS), EDITS, st.sets(st.sampled_from(list(KEYS)), max_size=3))
def test_damaged_text_is_read_or_refused(tmp_path_factory, text, edits, keys):
    read_or_refuse(tmp_path_factory.getbasetemp() / "fuzzed.txt", text, edits, keys)
