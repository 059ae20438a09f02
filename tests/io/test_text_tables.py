import gzip
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skyrecal.errors import InputError
from skyrecal.io.scans.reading import read_drift_scan
from skyrecal.io.tabular.layout import find_layout
from skyrecal.io.text import read_text
from skyrecal.limits import MAX_DRIFT_SAMPLES, MAX_SCAN_CHANNELS

HEADER = "lst_h,frequency_mhz,temperature_k,sigma_k\n"
ROWS = "23.5,50,5123.456,0.05\n0.2,75.5,1234.5,0.125\n"
CLEAN = HEADER + ROWS
EXPECTED = [[23.5, 0.2], [50, 75.5], [5123.456, 1234.5], [0.05, 0.125]]


def read(folder, content, **keys):
    (folder / "scan.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_drift_scan(folder / "scan.txt", **keys)


def samples(scan):
    return [scan.lst_h, scan.frequency_mhz, scan.temperature_k, scan.noise_k]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        ROWS,
        CLEAN.upper(),
        CLEAN.replace("23.5", "\uff12\uff13\uff0e\uff15"),
        CLEAN.replace("23.5", "23 30 00"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , ").replace("\n", ",\r\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("5123", "5.123"),
        CLEAN.replace("5123.456", '"5,123.456"'),
        CLEAN.replace("0.05", "5.0D-2 # calm night"),
        "Site 2,2024,,\n\n# a remark\n" + HEADER + ",,,\n" + ROWS + "End of data\n",
        "Run,12,2008,3\n" + CLEAN,
        "lst,freq,T,sigma\n(1),(2),(3),(4)\n" + ROWS,
        "# " + CLEAN.replace(",", " "),
        CLEAN.replace("\n0.2", "\n" + HEADER + "0.2"),
        CLEAN.replace("sigma_k", '"Sigma\n(mK)"').replace("0.05", "50").replace("0.125", "125"),
        CLEAN.replace("lst_h", '"LST\n(deg)"').replace("23.5", "352.5").replace("\n0.2", "\n3"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("# 26\u00b0 south\n" + CLEAN).encode("cp1252"),
        ("# \u041d\u043e\u0447\u044c\n" + CLEAN).encode("cp1251"),
        CLEAN.replace("sigma_k", "sigma [\u00b5K]").replace("0.05", "5e4").replace("0.125", "125e3").encode("cp1252"),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n0.2", "\n24.2").replace("23.5", "-0.5"),
        CLEAN.replace("23.5", "23h30m").replace("\n0.2", "\n0:12:00"),
        CLEAN.replace(",", " ").replace("23.5", "23h 30m").replace("\n0.2", "\n0h 12m 00s"),
        CLEAN.replace("lst_h", "LST [deg]").replace("23.5", "352.5").replace("\n0.2", "\n3"),
        "Err (mK) Tsky (K) Freq (GHz) LST\n50 5123.456 0.05 23.5\n125 1234.5 0.0755 0.2\n",
        "lst,freq,temp,sigma\nh,Hz,mK,mK\n23.5,5e7,5123456,50\n0.2,7.55e7,1234500,125\n",
        "date," + HEADER + "".join(f"2024-01-01 10:00,{row}\n" for row in ROWS.split()),
        CLEAN + "1,50,,0.1\n2,50,#N/A,0.1\n3,50,-32768,0.1\n4,50,5000,0\n5,50,5000,-1\n6,50,5000,\n",
    ],
)
def test_other_forms_give_the_clean_scan(tmp_path, content):
    scan = read(tmp_path, content)
    assert_allclose(samples(scan), EXPECTED)
    assert scan.warnings == ()


@given(
    st.lists(st.tuples(st.floats(0, 23.9), st.floats(1, 1e5), st.floats(1e-6, 10)), min_size=1, max_size=5),
    st.sampled_from([(",", "."), ("\t", "."), (" ", "."), (";", ","), ("\t", ",")]),
)
def test_any_numbers_survive_any_dialect(tmp_path_factory, rows, dialect):
    between, mark = dialect
    lines = [("lst_h", "T", "sigma"), *([f"{value:.8g}".replace(".", mark) for value in row] for row in rows)]
    try:
        scan = read(tmp_path_factory.mktemp("scan"), "\n".join(map(between.join, lines)), frequency_mhz=100)
    except InputError as error:
        assert "thousands separator" in str(error) and dialect == ("\t", ",")
    else:
        assert_allclose(np.transpose([scan.lst_h, scan.temperature_k, scan.noise_k]), rows, rtol=1e-7)


def test_columns_by_name_or_position_and_keys_for_those_missing(tmp_path):
    text = "x,when,y\n5000,352.5,1\n0,3,0\n"
    for columns in ({"lst": "WHEN", "temperature": "x", "weight": "y"}, {"lst": 1, "temperature": 0, "weight": 2}):
        scan = read(tmp_path, text, columns=columns, lst_unit="deg", frequency_mhz=50, noise_k=0.1)
        assert_allclose(samples(scan), [[23.5], [50], [5000], [0.1]])
        assert "1 with zero weight" in scan.notes[0]


def test_a_file_that_was_unpacked_under_its_old_name(tmp_path):
    (tmp_path / "scan.csv.gz").write_text(CLEAN)
    assert_allclose(samples(read_drift_scan(tmp_path / "scan.csv.gz")), EXPECTED)


def test_dropped_rows_are_counted(tmp_path):
    (note,) = read(tmp_path, CLEAN + "1,50,,0.1\n4,50,5000,0\n5,50,5000,nan\n").notes
    assert "1 with no value, 2 with a zero, negative or blank error" in note


def test_suspect_values_warn(tmp_path):
    assert "implausible" in read(tmp_path, ROWS, unit="mK").warnings[0]
    assert "zero or negative" in read(tmp_path, CLEAN + "3,50,-5,0.1\n4,50,5000,0.1\n").warnings[0]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("", {}, "no table"),
        (pickle.dumps([1, 2]), {}, "pickle"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "cannot be read"),
        (CLEAN.replace("23.5", "about 23"), {}, "line 2: 'about 23' in column 'lst_h'"),
        (CLEAN + "1,50,5000,5,0,1\n" + ROWS, {}, "line 4 has 6 cells"),
        (CLEAN.replace("lst_h", "lst").replace("23.5", "352.5"), {}, "`lst_unit`"),
        (CLEAN.replace("5123.456", '"5,123"').replace("1234.5", '"1,234"'), {}, "thousands separator"),
        (CLEAN.replace("temperature_k", "T [Jy]"), {}, "`unit`"),
        (CLEAN.replace(".", ","), {}, "cells"),
        ("a,b,c,d\n" + ROWS, {}, "no lst column.*a, b, c, d.*`columns"),
        ("lst,T,Tsky,sigma\n" + ROWS, {}, "could each be the temperature"),
        ("lst,T,sigma\n1,2,3\n", {}, "`frequency_mhz`"),
        ("lst,freq,T\n1,2,3\n", {}, "`noise_k`"),
        (CLEAN, {"frequency_mhz": 50}, "disagrees with `frequency_mhz"),
        (CLEAN, {"columns": {"sigma": 4}}, "counted from 0"),
        (CLEAN, {"columns": {"when": 0}}, "unknown key 'when'"),
        (HEADER + "1,50,5000,0\n", {}, "none of its rows"),
        ("# freq = 50 MHz\n1 5000 1\n# freq = 75 MHz\n1 2000 1\n", {"frequency_mhz": 50}, "several frequencies"),
        ("freq,0,1,2\n50,5000,5100,5200\n75,2000,2100,2200\n", {"noise_k": 1}, "a column for each frequency"),
    ],
)
def test_ambiguous_and_damaged_scans_are_refused(tmp_path, content, keys, message):
    with pytest.raises(InputError, match=f"scan.txt.*{message}"):
        read(tmp_path, content, **keys)


def test_limits(tmp_path):
    with pytest.raises(InputError, match="rows, above the limit"):
        read(tmp_path, HEADER + "1,2\n" * (MAX_DRIFT_SAMPLES + 1000))
    for content, things in (("#\n" * 3 * 10**6, "lines"), ("1," * 10**6, "in one line"), ("1 " * 33_001, "columns")):
        with pytest.raises(InputError, match=f"{things}, above the limit"):
            read(tmp_path, content)
    with pytest.raises(InputError, match="frequencies, above the limit"):
        read(tmp_path, HEADER + "".join(f"1,{50 + n / 100},5000,1\n" for n in range(MAX_SCAN_CHANNELS + 1)))


MILLIKELVINS = "1,70,2500,50\n2,70,2600,51\n"


@pytest.mark.parametrize(
    "content",
    [
        "# LST (h) Freq (MHz) Sky temp (K) Error (mK)\n" + MILLIKELVINS.replace(",", " "),
        "LST (h) Freq (MHz) T (K) Error (mK)\n" + MILLIKELVINS,
        "LST,Freq,T,Error\nh,MHz,K,x10^-3 K\n" + MILLIKELVINS,
        'LST,Freq,T,"\u00b1 Error\n(mK)"\n' + MILLIKELVINS,
        "# errors are in mK\nLST,Freq,T,Error\n" + MILLIKELVINS,
    ],
)
def test_a_unit_is_found_in_an_untidy_header(tmp_path, content):
    scan = read(tmp_path, content)
    assert_allclose(samples(scan), [[1, 2], [70, 70], [2500, 2600], [0.05, 0.051]])


@pytest.mark.parametrize(
    "remark", ["Jodrell Mk IA", "good to 20 mK", "stable at the mK level", "floor = 3 / [mK]", "mixer at 1.4 GHz step"]
)
def test_the_unit_of_something_else_is_no_fault(tmp_path, remark):
    assert_allclose(read(tmp_path, f"# {remark}\nLST,Freq,T,Error\n{MILLIKELVINS}").noise_k, [50, 51])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("LST Freq T Error\n    MHz K mK\n" + MILLIKELVINS.replace(",", " "), "unit other than kelvin"),
        ("LST,Freq,T,Error\nin h,in MHz,in K,in mK\n" + MILLIKELVINS, "unit other than kelvin"),
        ("LST,Freq,T,Error [mK] rms\n" + MILLIKELVINS, "unit other than kelvin"),
        ("# Frequency [GHz]\nLST,Freq,T,Error\n" + MILLIKELVINS, "unit other than MHz"),
        ("LST,Freq,T,Error\nh,MHz,K,%\n" + MILLIKELVINS, "relative error"),
        ("LST,Freq,T,Error %\n" + MILLIKELVINS, "relative error"),
        ("LST,Freq,T,Error\n(h),(MHz),(K),(dex)\n" + MILLIKELVINS, "is in 'dex'"),
        ('"lst" "T" "sigma"\n"1" 0.5 2500 5\n"2" 1.5 2600 5\n', "unnamed index"),
        ("0,1,2,3\n" + MILLIKELVINS, "only to number the columns"),
        ("0,1\n0.5,2500.0\n1.5,2600.0\n", "only to number the columns"),
        ("2 2\n0.5 2500.0\n1.5 2600.0\n", "only to number the columns or the rows"),
        ("LST,Freq,T,2-sigma error\n" + MILLIKELVINS, "multiple of the noise"),
        ("LST,Freq,T,error_95pct\n" + MILLIKELVINS, "multiple of the noise"),
        ("# error: 3 sigma\nLST,Freq,T,error\n" + MILLIKELVINS, "multiple of the noise"),
        (",lst,freq,T,sigma\n0,1,70,2500,5\n1,3,70,2700,5\nmean,2,70,2600,5\n", "labelled 'mean'"),
        ("LST;Freq;T;Error\n1;100;1.200;5\n2;100;950;5\n", "thousands separator"),
        ("LST Freq T Error\n1:30 AM 70 2500 5\n1:30 PM 70 2600 5\n", "another number of cells"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize("content", ["0,1\n5,0.9\n7.5,0.8\n", "# angle, power\n0,1\n2.5,0.9\n7.5,0.8\n"])
def test_a_beam_may_start_at_zero_and_one(content):
    assert find_layout(content, max_rows=10).rows[0] == ["0", "1"]


@pytest.mark.parametrize(
    "header", ["LST,Freq,T,1-sigma error", "# error: rms after 3 sigma clipping\nLST,Freq,T,error"]
)
def test_an_error_of_one_sigma_is_read(tmp_path, header):
    assert_allclose(read(tmp_path, f"{header}\n{MILLIKELVINS}").noise_k, [50, 51])


@pytest.mark.parametrize("line", ["3 70 2700 52 cloud to the west", "3 70.02700.0 52"])
def test_a_damaged_last_row_is_not_taken_for_a_footer(tmp_path, line):
    scan = read(tmp_path, f"LST Freq T Error\n{MILLIKELVINS.replace(',', ' ')}{line}\n")
    assert "line 4" in scan.warnings[0] and "left out" in scan.warnings[0]


@given(st.text("\u00b5\u03bc\u2212\u00b0\u00b1\u00d7\u00e9\u0141\u9280 K,1", min_size=1, max_size=6))
def test_symbols_in_utf_8_stay_as_they_were_typed(tmp_path_factory, symbols):
    (path := tmp_path_factory.mktemp("text") / "scan.txt").write_text(text := f"# {symbols}\n{ROWS}", encoding="utf-8")
    assert read_text(path, 1000) == text
