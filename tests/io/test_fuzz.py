"""Whatever is done to a file that our own code parses, it is read as finite numbers or refused as bad input."""

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st

from input_examples import smooth_sky, write_fits
from skyrecal.errors import InputError
from skyrecal.io.beams.reading import read_cuts_beam, read_grid_beam, read_radial_beam
from skyrecal.io.footprints import read_footprints
from skyrecal.io.maps import read_map
from skyrecal.io.scans.reading import read_drift_scan
from skyrecal.io.source_tables import read_sources

TRIALS = 80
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
EDITS = st.lists(st.tuples(st.integers(0, 600), st.integers(0, 12), st.sampled_from(PIECES)), max_size=5)


def edited(text, edits):
    for start, length, piece in edits:
        start %= len(text) + 1
        text = text[:start] + piece + text[start + length :]
    return text


def read_or_refuse(path, text, edits, keys):
    path.write_text(edited(text, edits), encoding="utf-8")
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


@settings(max_examples=200)
@given(st.sampled_from(SEEDS), EDITS, st.sets(st.sampled_from(list(KEYS)), max_size=3))
def test_damaged_text_is_read_or_refused(tmp_path_factory, text, edits, keys):
    read_or_refuse(tmp_path_factory.getbasetemp() / "fuzzed.txt", text, edits, keys)


def powers(beam):
    return beam.power(np.radians([0, 30.0]), np.zeros(2), np.ravel(getattr(beam, "_frequency_mhz", None))[0] or 75)


def grid(form):
    return "".join(form.format(theta=t, phi=p, v=1 - t / 99) + "\n" for p in (0, 90, 180, 270) for t in (0, 45, 90))


def read_grid(path):
    return powers(read_grid_beam(path, None, {}, 0, True)[0])


OTHERS = {
    "CST": (read_grid, "Theta [deg.]  Phi [deg.]  Abs(V   )[V   ]\n---\n" + grid("{theta} {phi} {v:.2f}")),
    "FEKO": (
        read_grid,
        '#Frequency: 7.5E+7\n#No. of Theta Samples: 3\n#No. of Phi Samples: 4\n# "Theta" "Phi" "Gain(Total)"\n'
        + grid("{theta} {phi} {v:.2f}"),
    ),
    "CST source": (
        read_grid,
        "// Stimulated Power\n1 1 1 7.5e7\n// Total #phi samples\n4 3\n// Phi\n" + grid("{phi} {theta} {v:.2f} 0 0 0"),
    ),
    "HFSS": (
        read_grid,
        "Theta [deg]"
        + "".join(f",GainTotal [] - Phi='{p}deg'" for p in (0, 90, 180, 270))
        + "\n0,2,2,2,2\n90,1,0,1,0\n",
    ),
    "EDGES": (read_grid, "#FREQUENCY 75 MHz\n# 0 45 90\n" + "".join(f"az {p} -9 -3 0\n" for p in (0, 90, 180, 270))),
    "radial": (lambda path: powers(read_radial_beam(path, None, {})[0]), "angle,gain [dB]\n0,0\n20,-3\n90,-30\n"),
    "cuts": (lambda path: powers(read_cuts_beam(path, None, {}, 0)[0]), "angle e h\n0 1 1\n20 0.5 0.4\n90 0 0\n"),
    "sources": (
        lambda path: [list(vars(source).values())[1:] for source in read_sources(path)[0]],
        "name,ra,dec,alpha,flux [Jy],radius\nCas A,23:23:24,+58 48 54,-0.76,4500,0\nHyd A,139.5,-12,-0.9,,1\n",
    ),
    "footprints": (
        lambda path: [[box.ra_min_h, box.ra_max_h, box.dec_min_deg] for box in read_footprints(path)],
        "zone,ra_min_h,ra_max_h,dec_min_deg,dec_max_deg\nnorth,0,24,0,90\nsouth,0,24,-90,0\n",
    ),
}


@pytest.mark.parametrize("name", OTHERS)
def test_damaged_beams_and_lists_are_read_or_refused(tmp_path, name):
    (read, text), path, rng = OTHERS[name], tmp_path / "fuzzed.txt", np.random.default_rng(1)
    for trial in range(TRIALS):
        edits = [(rng.integers(600), rng.integers(8), rng.choice(PIECES)) for _ in range(trial and 1 + trial % 3)]
        path.write_text(edited(text, edits), encoding="utf-8")
        try:
            assert np.isfinite(read(path)).all(), edits
        except InputError as error:
            assert trial and path.name in str(error), edits


@pytest.mark.parametrize("kind", ["table", "image"])
def test_damaged_headers_of_maps_are_read_or_refused(tmp_path, kind):
    path, rng = tmp_path / "fuzzed.fits", np.random.default_rng(1)
    cards = {"FREQ": 408.0, "EQUINOX": 2000.0, "BMAJ": 1.0, "BUNIT": "K", "BAD_DATA": -1.0}
    if kind == "table":
        write_fits(path, {"PIXEL": np.arange(48), "T": smooth_sky(2), "N_OBS": np.ones(48)}, NSIDE=2, **cards)
    else:
        for n, axis in enumerate([("RA---CAR", 0, -30, 6.5), ("DEC--CAR", 0, 30, 3.5), ("FREQ", 408e6, 1e7, 1)], 1):
            cards |= dict(zip((f"CTYPE{n}", f"CRVAL{n}", f"CDELT{n}", f"CRPIX{n}"), axis, strict=True))
        fits.writeto(path, np.full((2, 6, 12), 25.0), fits.Header(cards))
    whole = path.read_bytes()
    starts = [start + 10 for start in range(0, len(whole), 80) if whole[start + 8 : start + 10] == b"= "]
    values = [
        "0",
        "-1",
        "3",
        "1E300",
        "1E-300",
        "9" * 19,
        "T",
        "",
        "''",
        "'x'",
        "'1E999'",
        "'0 K'",
        "'STOKES'",
        "(1,2)",
    ]
    for trial in range(TRIALS):
        start, value = rng.choice(starts), rng.choice(values)
        path.write_bytes(whole[:start] + value.rjust(20).ljust(70).encode() + whole[start + 70 :] if trial else whole)
        try:
            assert not np.isinf(read_map(path, frequency_mhz=408).values).any(), (whole[start - 10 : start], value)
        except InputError as error:
            assert trial and path.name in str(error)
