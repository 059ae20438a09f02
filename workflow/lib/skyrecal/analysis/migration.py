"""Opens a fit's files in their present form, whichever release wrote them."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from skyrecal.analysis.ownership import STATE, Command, Listing, read_listing, twelve_digits
from skyrecal.fingerprint import checksum
from skyrecal.io.posterior import open_posterior, recorded
from skyrecal.io.sky_model_file import SKY_MODEL, open_sky_model
from skyrecal.products.sky_model import SkyModel

_OLD_LIST = Path(STATE, "outputs.txt")
_OPENING_BYTES = 4 * 2880  # our FITS headers end within this
# By name, what the opening of such a file holds.
_SIGNED: dict[Command, dict[str, bytes]] = {
    "fit": {
        r"recalibrated\.fits": rb"'GAIN_SIGMA'",
        r"spectral_index\.fits": rb"'INDEX_SIGMA'",
        r"correction\.fits": rb"'SCALE_SIGMA'",
        r"corrected/(target|[a-z\d_]+_[\d.]+mhz(_\d+)?)\.fits": rb"CREATOR = 'skyrecal \S+ fit *'.*ENTRY   = ",
        r"zones\.csv": rb"^zone,n_pixels,gain_mean,gain_sd,",
        r"offsets\.csv": rb"^zone,offset_mean_k,offset_sd_k,",
        r"parameters\.csv": rb"^parameter,label,mean,sd,",
        r"outliers\.csv": rb"^reference,row,residual_sigma,",
        r"monopole\.csv": rb"^frequency_mhz,temperature_k,sigma_k,fit_id",
        r"monopole_covariance\.csv": rb"^frequency_mhz,other_frequency_mhz,covariance_k2,",
        r"summary\.json": rb'"converged": .*"warnings": ',
    },
    "predict": {
        r"sky_[\d.]+mhz(_with_cmb)?\.fits": rb"FIT_BY  =",
        r"draws/sky_[\d.]+mhz(_with_cmb)?_\d{4,}\.fits": rb"FIT_BY  =",
        r"instrument\.csv": rb"^lst_h,frequency_mhz,temperature_k,sigma_k\b",
    },
    "draw": {r"sky_\d{4,}\.fits": rb"TFIELDS = +1 .*'TEMPERATURE'.*value of a blank pixel"},
    "check": {
        r"leave_one_out\.csv": rb"^reference,n_data,chi_square,p_value,",
        r"predictions\.csv": rb"^reference,frequency_mhz,lst_h,frame,",
    },
    "forecast": {r"forecast\.fits": rb"GAINRMS =", r"candidates\.csv": rb"^name,gain_rms_sd,"},
}
# These say only what library made them, and so count only beside a signed file.
_UNSIGNED: dict[Command, str] = {
    "fit": r"(posterior|sky_model)\.nc|"
    r"plots/(gain|before_after|spectral_index|offset|effects|night|reference_\d+_.*)\.png",
    "predict": r"sky(_with_cmb)?\.(png|skyh5)|instrument\.(png|nc)",
    "check": r"(leave_one_out|left_out_references)\.png",
    "forecast": r"forecast\.png",
}
_LIBRARY_MARK = rb"^\x89HDF|^\x89PNG.*Matplotlib"


@dataclass(frozen=True)
class StoredFit:
    tree: xr.DataTree
    fit_id: int

    def migrated(self, settings: dict[str, Any]) -> dict[str, Any]:
        """From the fit's own settings, or those of its analysis file."""
        if "ideal" not in recorded(self.tree, "settings"):  # before 0.3.0, an error that was not stated was zero
            settings = settings | {"ideal": True}
        if isinstance(spectrum := settings.get("spectrum"), dict):  # its draws do not depend on this removed key
            settings = settings | {"spectrum": {key: own for key, own in spectrum.items() if key != "variations"}}
        return settings


def open_fit(fit: Path) -> StoredFit:
    tree = open_posterior(fit)
    return StoredFit(tree, _fit_id(tree.attrs, fit, "posterior.nc"))


def open_fitted_sky(fit: Path) -> SkyModel:
    model = open_sky_model(fit)
    model.about["fit_id"] = _fit_id(model.about, fit, SKY_MODEL)
    return model


def _fit_id(attributes: dict[Any, Any], fit: Path, name: str) -> int:
    """A file that has none is known by its checksum."""
    return int(attributes.get("fit_id") or twelve_digits(checksum(fit / name if fit.is_dir() else fit)))


def open_summary(fit: str | Path) -> dict[str, Any]:
    """The first release wrote only its chi-squares, and warned below a p-value of 1e-4."""
    summary = json.loads(Path(fit, "summary.json").read_text(encoding="utf-8"))
    if "model_fits" not in summary:
        summary["model_fits"] = all((own["p_value"] or 0) >= 1e-4 for own in summary["chi_square"].values())
    return summary


def open_listing(out: Path, command: Command) -> Listing:
    """The command's results that are still in the folder."""
    listing = read_listing(out, command)
    if listing is None:
        listing = Listing(None, dict.fromkeys(_in_old_list(out, command) or _recognised(out, command)))
    inside = (name for name in listing.checksums if not name.is_absolute() and ".." not in name.parts)
    return Listing(listing.fit_id, {name: listing.checksums[name] for name in inside if (out / name).is_file()})


def _in_old_list(out: Path, command: Command) -> set[Path]:
    """Earlier releases kept one list of names, for a fit or for a mock. It is replaced like the rest."""
    if not (out / _OLD_LIST).is_file():
        return set()
    names = set(map(Path, (out / _OLD_LIST).read_text(encoding="utf-8", errors="replace").splitlines()))
    owner = "simulate" if Path("truth/sky.fits") in names else "fit"
    return names | {_OLD_LIST} if command == owner else set()


def _recognised(out: Path, command: Command) -> set[Path]:
    """By their names together with their contents: for `draw`, and for a copy without the hidden files."""
    names = [path.relative_to(out) for place in ("*", "corrected/*", "draws/*", "plots/*") for path in out.glob(place)]

    def matching(pattern: str, mark: bytes) -> set[Path]:
        named = (name for name in names if re.fullmatch(pattern, name.as_posix()) and (out / name).is_file())
        return {name for name in named if re.search(mark, _opening(out / name), re.DOTALL)}

    signed = {name for pattern, mark in _SIGNED.get(command, {}).items() for name in matching(pattern, mark)}
    return signed | matching(_UNSIGNED[command], _LIBRARY_MARK) if signed and command in _UNSIGNED else signed


def _opening(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_OPENING_BYTES)
