"""One scan, written by each library in its own way, is read back as it was."""

import bz2
import datetime
import gzip
import json
import lzma
import pickle
import sys
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy import units
from astropy.coordinates import EarthLocation, Longitude
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from numpy.testing import assert_allclose

from skyrecal.errors import InputError
from skyrecal.io.scans.reading import read_drift_scan
from skyrecal.io.tabular import capped

LST_H, CHANNELS_MHZ = np.arange(6) * 4 + 0.25, np.array([50.0, 75.0, 100.0, 125.0])
SKY_K = np.round(np.outer(1 + LST_H / 50, 5000 * (CHANNELS_MHZ / 50) ** -2.5), 3)
ROWS = pd.DataFrame(
    {
        "lst_h": np.repeat(LST_H, 4),
        "frequency_mhz": np.tile(CHANNELS_MHZ, 6),
        "temperature_k": SKY_K.ravel(),
        "sigma_k": 0.5,
    }
)
BAD = np.arange(24) % 7 == 3
SPOILT = ROWS.assign(temperature_k=ROWS.temperature_k * np.where(BAD, 1.5, 1))
SITE = EarthLocation.from_geodetic(116.6, -26.7)


def check(path, expected=ROWS, **keys):
    scan = read_drift_scan(path, **keys)
    found = np.column_stack([scan.lst_h, scan.frequency_mhz, scan.temperature_k, scan.noise_k])
    assert_allclose(found[np.lexsort(found.round(4).T[1::-1])], expected, rtol=1e-6)
    assert scan.warnings == ()
    return scan


def with_units(rows=ROWS):
    columns = [np.radians(15 * rows.lst_h), rows.frequency_mhz / 1e3, 1e3 * rows.temperature_k, 1e3 * rows.sigma_k]
    names = ["lst", "frequency", "temperature", "sigma"]
    return Table([column.to_numpy() for column in columns], names=names, units=["rad", "GHz", "mK", "mK"])


def write(table, path, form, **options):
    if library := {"parquet": "pyarrow", "ascii.html": "bs4"}.get(form):
        pytest.importorskip(library)
    table.write(path, format=form, **options | ({"path": "scan", "serialize_meta": True} if form == "hdf5" else {}))
    return path


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "form",
    ["ascii.ecsv", "ascii.ipac", "ascii.mrt", "ascii.latex", "ascii.aastex", "fits", "votable", "hdf5", "parquet"],
)
def test_units_and_masks_of_astropy_s_formats(tmp_path, form):
    table = with_units(SPOILT)
    table["temperature"] = MaskedColumn(table["temperature"], mask=BAD)
    check(write(table, tmp_path / "scan", form), ROWS[~BAD])


@pytest.mark.parametrize(
    "form",
    [
        "basic",
        "commented_header",
        "csv",
        "tab",
        "rdb",
        "rst",
        "html",
        "no_header",
        "fixed_width",
        "fixed_width_two_line",
    ],
)
def test_astropy_s_formats_without_units(tmp_path, form):
    check(write(Table.from_pandas(ROWS), tmp_path / "scan", f"ascii.{form}"))


@pytest.mark.parametrize("form", ["ascii.ecsv", "fits"])
def test_a_mask_saved_as_its_own_column(tmp_path, form):
    table = with_units(SPOILT)
    table["temperature"] = MaskedColumn(table["temperature"], mask=BAD)
    check(write(table, tmp_path / "scan", form, serialize_method="data_mask"), ROWS[~BAD])


@pytest.mark.parametrize("orient", ["records", "columns"])
def test_json(tmp_path, orient):
    ROWS.to_json(tmp_path / "scan.json", orient=orient)
    check(tmp_path / "scan.json")


@pytest.mark.parametrize("form", ["ascii.ecsv", "fits", "hdf5"])
def test_a_spectrum_in_each_row(tmp_path, form):
    table = QTable({"lst": LST_H * 15 * units.deg, "freq": [CHANNELS_MHZ * 1e6] * 6 * units.Hz, "T": SKY_K * units.K})
    check(write(table, tmp_path / "scan", form), noise_k=0.5)


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
@pytest.mark.parametrize("form", ["ascii.ecsv", "votable"])
def test_compressed_text(tmp_path, form, packer):
    path = write(with_units(), tmp_path / "scan", form)
    path.write_bytes(packer.compress(path.read_bytes()))
    check(path)


def test_gzipped_fits_with_integers_and_a_null(tmp_path):
    counts = np.where(BAD, -1, np.rint(ROWS.temperature_k * 1000))
    columns = [fits.Column(name, "D", array=ROWS[name]) for name in ("lst_h", "frequency_mhz", "sigma_k")]
    fits.BinTableHDU.from_columns([*columns, fits.Column("TSKY", "J", "mK", null=-1, array=counts)]).writeto(
        tmp_path / "scan.fits.gz"
    )
    check(tmp_path / "scan.fits.gz", ROWS[~BAD])


def test_one_of_several_extensions_is_chosen_by_key_or_frequency(tmp_path):
    extensions = [fits.PrimaryHDU()]
    for mhz, rows in ROWS.groupby("frequency_mhz"):
        extensions.append(fits.table_to_hdu(Table.from_pandas(rows.drop(columns="frequency_mhz"))))
        extensions[-1].header.update(EXTNAME=f"BAND{mhz:g}", FREQ=(mhz, "[MHz]"))
    fits.HDUList(extensions).writeto(path := tmp_path / "scan.fits")
    with pytest.raises(InputError, match="several tables.*BAND75.*`table`"):
        read_drift_scan(path)
    for keys in ({"table": "band75"}, {"table": 1}, {"frequency_mhz": 75}):
        check(path, ROWS[ROWS.frequency_mhz == 75], **keys)


NUMPY = {
    "columns": lambda file: np.savez(file, **ROWS),
    "compressed": lambda file: np.savez_compressed(file, **SPOILT, flag=BAD),
    "one error": lambda file: np.savez(file, **ROWS.drop(columns="sigma_k"), sigma=0.5),
    "records": lambda file: np.save(file, ROWS.to_records(index=False)),
    "matrix": lambda file: np.save(file, ROWS.to_numpy()),
    "transposed": lambda file: np.save(file, ROWS.to_numpy().T),
    "waterfall": lambda file: np.savez(
        file, lst=LST_H, freq=CHANNELS_MHZ, temperature=SKY_K.T, sigma=0 * SKY_K.T + 0.5
    ),
}


@pytest.mark.parametrize("layout", NUMPY)
def test_numpy(tmp_path, layout):
    with (tmp_path / "scan").open("wb") as file:
        NUMPY[layout](file)
    check(tmp_path / "scan", ROWS[~BAD] if layout == "compressed" else ROWS)


def test_a_square_waterfall_does_not_say_which_axis_is_which(tmp_path):
    np.savez(tmp_path / "scan.npz", lst=LST_H[:4], freq=CHANNELS_MHZ, temperature=SKY_K[:4])
    with pytest.raises(InputError, match="does not pick one axis"):
        read_drift_scan(tmp_path / "scan.npz", noise_k=0.5)


def test_hdf5_data_sets_with_their_attributes(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        for name, column in with_units().columns.items():
            file[f"night/{name}"] = np.where(BAD, 7.0, column) if name == "temperature" else column.data
            file[f"night/{name}"].attrs["units"] = str(column.unit)
        file["night/temperature"].attrs["_FillValue"] = 7.0
    check(tmp_path / "scan.h5", ROWS[~BAD])


def test_an_array_s_axes_and_flags_in_another_group(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["data/temperature"] = SKY_K
        file["meta/lst"], file["meta/freq"], file["meta/flag"] = LST_H, CHANNELS_MHZ, BAD.reshape(6, 4)
    check(tmp_path / "scan.h5", ROWS[~BAD], noise_k=0.5)


def test_the_frequencies_of_spectra_in_another_extension(tmp_path):
    tables = (Table({"lst": LST_H, "T": SKY_K}), Table({"freq": CHANNELS_MHZ}))
    fits.HDUList([fits.PrimaryHDU(), *map(fits.table_to_hdu, tables)]).writeto(tmp_path / "scan.fits")
    check(tmp_path / "scan.fits", noise_k=0.5)


def test_an_hdf5_matrix_whose_attribute_names_its_columns(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file.create_dataset("scan", data=ROWS.to_numpy()[:, ::-1]).attrs["columns"] = list(ROWS)[::-1]
    check(tmp_path / "scan.h5")


@pytest.mark.parametrize("channels", [3, 4])
def test_netcdf_names_the_axes_of_a_packed_waterfall(tmp_path, channels):
    axes = {"freq": ("freq", CHANNELS_MHZ[:channels] / 1e3, {"units": "GHz"}), "lst": LST_H[:4]}
    data = xr.Dataset({"t_ant": (("freq", "lst"), SKY_K[:4, :channels].T, {"units": "K"})}, axes)
    packing = {"t_ant": {"dtype": "int32", "scale_factor": 1e-3, "add_offset": 100, "_FillValue": -1}}
    data.to_netcdf(tmp_path / "scan.nc", engine="h5netcdf", encoding=packing)
    check(tmp_path / "scan.nc", ROWS[:16][ROWS.frequency_mhz[:16] <= CHANNELS_MHZ[channels - 1]], noise_k=0.5)


@pytest.mark.filterwarnings("ignore")
def test_pygsdata_with_its_flags_weights_and_dates_and_no_pickle(tmp_path, monkeypatch):
    pygsdata = pytest.importorskip("pygsdata")
    shape, night = (1, 2, 6, 4), Time(57700 + LST_H[:, None] / 24, format="mjd", location=SITE)
    flags = {
        "rfi": pygsdata.GSFlag(CHANNELS_MHZ == 100, axes=("freq",)),
        "sun": pygsdata.GSFlag(np.outer(LST_H > 20, CHANNELS_MHZ < 60), axes=("time", "freq")),
    }
    pygsdata.GSData(
        data=np.stack([SKY_K, 2 * SKY_K])[None],
        freqs=CHANNELS_MHZ * units.MHz,
        times=night,
        lsts=Longitude(LST_H[:, None] * units.hourangle),
        telescope=pygsdata.Telescope(name="dipole", location=SITE, pols=("xx", "yy"), integration_time=13 * units.s),
        nsamples=np.broadcast_to(~BAD.reshape(6, 4), shape).astype(float),
        flags=flags,
        data_unit="temperature",
    ).write_gsh5(path := tmp_path / "scan.gsh5")
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.delattr(pickle, name)
    with pytest.raises(InputError, match="several tables.*ant/XX.*ant/YY"):
        read_drift_scan(path, noise_k=0.5)
    flagged = BAD | (ROWS.frequency_mhz == 100) | (ROWS.index == 20)
    scan = check(path, ROWS[~flagged], noise_k=0.5, table="ant/xx")
    assert_allclose(scan.epoch, night.jyear.mean(), atol=0.01)
    assert scan.header.latitude_deg.value == pytest.approx(-26.7)


def test_a_spreadsheet_as_people_type_it(tmp_path):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes on the night"])
    sheet = book.create_sheet("data")
    for row in (["Dipole, first night"], [], ["LST", "Frequency", "Temperature", "Error"], ["h", "MHz", "K", "mK"]):
        sheet.append([None, *row])
    for (lst_h, mhz, kelvin, _), bad in zip(SPOILT.to_numpy(), BAD, strict=True):
        sheet.append([None, datetime.time(int(lst_h), 15), mhz, "#N/A" if bad else kelvin, 500])
    book.save(tmp_path / "scan.xlsx")
    assert "'data' is read" in check(tmp_path / "scan.xlsx", ROWS[~BAD]).notes[0]


@pytest.mark.parametrize("name", ["{:g} MHz", "T_{:g}MHz", "{:g}"])
def test_a_waterfall_in_text(tmp_path, name):
    pd.DataFrame(SKY_K, pd.Index(LST_H, name="lst_h"), map(name.format, CHANNELS_MHZ)).to_csv(tmp_path / "scan.csv")
    check(tmp_path / "scan.csv", noise_k=0.5)


@pytest.mark.parametrize(
    "column",
    [
        {"flag": BAD.astype(int) * 4},
        {"RFI": BAD},
        {"flags": np.where(BAD, "sun", "")},
        {"good": ~BAD},
        {"qflag": BAD},
        {"is_valid": np.where(BAD, "no", "yes")},
        {"nsamples": np.where(BAD, 0, 12)},
        *({"temperature_k": np.where(BAD, fill, ROWS.temperature_k)} for fill in (1e20, -999, 99999, 9.97e36)),
        {"sigma_k": np.where(BAD, 1e20, 0.5)},
        {"lst_h": np.where(BAD, -99, ROWS.lst_h)},
    ],
)
def test_flags_and_fill_values(tmp_path, column):
    SPOILT.assign(**column).to_csv(tmp_path / "scan.csv", index=False)
    assert any("left out: 3 with" in note for note in check(tmp_path / "scan.csv", ROWS[~BAD]).notes)


def test_a_flag_is_read_as_its_comment_says_and_doubted_if_it_seems_reversed(tmp_path):
    (path := tmp_path / "scan.csv").write_text(text := SPOILT.assign(flag=~BAD * 1).to_csv(index=False))
    assert "flags most rows" in read_drift_scan(path).warnings[0]
    path.write_text("# flag: 1 = good, 0 = bad\n" + text)
    check(path, ROWS[~BAD])


def test_a_flag_of_an_unknown_name_warns(tmp_path):
    SPOILT.assign(sun_up=BAD).to_csv(path := tmp_path / "scan.csv", index=False)
    assert "'sun_up' is not used, but looks like a flag" in read_drift_scan(path).warnings[0]
    check(path, ROWS[~BAD], columns={"flag": "sun_up"})


def test_a_mask_that_could_mean_either_warns_until_it_is_settled(tmp_path):
    SPOILT.assign(mask=~BAD).to_csv(path := tmp_path / "scan.csv", index=False)
    assert "3 rows where it is zero are left out" in read_drift_scan(path).warnings[0]
    check(path, ROWS[~BAD], columns={"valid": "mask"})
    check(path, SPOILT, ignore=["mask"])


@pytest.mark.parametrize("column", [{"variance": 0.25}, {"ivar": 4}, {"var [mK^2]": 25e4}, {"noise [1/K^2]": 4}])
def test_variances(tmp_path, column):
    ROWS.drop(columns="sigma_k").assign(**column).to_csv(tmp_path / "scan.csv", index=False)
    check(tmp_path / "scan.csv")


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


@pytest.mark.parametrize("save", [np.save, np.savez, lambda file, data: pickle.dump(data, file)])
def test_no_pickle_is_loaded(tmp_path, save):
    with (tmp_path / "scan").open("wb") as file:
        save(file, np.array([Trap()]))
    with pytest.raises(InputError, match="pickle"):
        read_drift_scan(tmp_path / "scan")


def test_data_kept_elsewhere_are_not_fetched(tmp_path):
    text = write(with_units(), tmp_path / "scan", "votable").read_text()
    start, end = text.index("<TABLEDATA>"), text.index("</DATA>")
    link = f'<BINARY><STREAM href="{(tmp_path / "rows").as_uri()}"/></BINARY>'
    (tmp_path / "scan").write_text(text[:start] + link + text[end:])
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file.create_dataset("temperature", (8,), "f8", external=tmp_path / "rows")
    for name, cause in (("scan", "links are not followed"), ("scan.h5", "other files")):
        with pytest.raises(InputError, match=cause):
            read_drift_scan(tmp_path / name)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["ascii.ecsv", "fits", "votable", "hdf5", "parquet"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, form):
    content = write(with_units(), tmp_path / "scan", form).read_bytes().rstrip(b"\0")
    (tmp_path / "scan").write_bytes(content[:-25])
    with pytest.raises(InputError, match="cut short"):
        read_drift_scan(tmp_path / "scan")


@pytest.mark.parametrize("form", ["ascii.ecsv", "ascii.ipac"])
def test_text_that_stops_within_its_last_number_warns(tmp_path, form):
    text = write(with_units(), tmp_path / "scan", form).read_text()
    (tmp_path / "scan").write_text(text.rstrip()[:-3])
    assert "cut short" in read_drift_scan(tmp_path / "scan").warnings[0]


def test_small_files_that_ask_for_much_memory_are_refused_unread(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file.create_dataset("temperature", (10**12,), "f8", chunks=(100,))
    header = fits.table_to_hdu(with_units()).header
    header["NAXIS2"] = 10**10
    (tmp_path / "scan.fits").write_text(fits.PrimaryHDU().header.tostring() + header.tostring())
    with zipfile.ZipFile(tmp_path / "scan.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("temperature.npy", bytes(2**28 + 1))
    for name in ("scan.h5", "scan.fits", "scan.npz"):
        with pytest.raises(InputError, match="larger than the limit"):
            read_drift_scan(tmp_path / name)


def test_a_capped_reader_hands_back_numbers_text_and_refusals(tmp_path):
    table = with_units(SPOILT)
    table["flag"] = np.where(BAD, "bad", "ok")
    check(write(table, tmp_path / "scan", "fits"), ROWS[~BAD])
    (tmp_path / "scan").write_bytes(gzip.compress(json.dumps({"lst": 1}).encode()))
    with pytest.raises(InputError, match="is not a table in json"):
        read_drift_scan(tmp_path / "scan")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_a_capped_reader_is_stopped_at_its_memory(tmp_path):
    """Two cells at opposite corners of a sheet stand for 98 million."""
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    book.active["A1"] = book.active["XFD6000"] = 1
    book.save(tmp_path / "scan.xlsx")
    with pytest.raises(InputError, match="limit of 2048 MiB"):
        read_drift_scan(tmp_path / "scan.xlsx")


def test_a_capped_reader_is_stopped_at_its_time(tmp_path, monkeypatch):
    monkeypatch.setattr(capped, "MAX_READER_SECONDS", 1)
    text = write(with_units(), tmp_path / "scan", "votable").read_text()
    (tmp_path / "scan").write_text(text.replace("<TABLEDATA>", "<TABLEDATA>" + f"<TR>{'<TD>1</TD>' * 4}</TR>" * 10**6))
    with pytest.raises(InputError, match="or 1 s"):
        read_drift_scan(tmp_path / "scan")


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with zipfile.ZipFile(tmp_path / "scan.ods", "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(InputError, match=r"skyrecal\[formats\]"):
        read_drift_scan(tmp_path / "scan.ods")
