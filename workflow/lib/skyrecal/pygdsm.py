"""pygdsm's classes on our sky, so that a script changes only its import. docs/using-the-sky.md lists what differs."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from pygdsm.base_skymodel import BaseSkyModel

from skyrecal.arrays import Bools, Floats
from skyrecal.errors import InputError
from skyrecal.products.frequencies import checked_mhz
from skyrecal.products.sky_model import squeezed
from skyrecal.shipped.directions import pixels_towards
from skyrecal.shipped.observer import Observer
from skyrecal.shipped.resolution import SURVEY_MHZ, WHOLLY
from skyrecal.shipped.sky import always_trusted, radio_sky, warn_of_untrusted, write_columns
from skyrecal.sky.spectra import CMB_TEMPERATURE_K, cmb_k, kelvin_per_cmb_kelvin, kelvin_per_jy_sr

_FITS_UNITS = {"K": "K", "TRJ": "K", "TCMB": "K_CMB", "MJysr": "MJy/sr"}
_RESOLUTIONS = dict.fromkeys(("hi", "high", "h"), "hi") | dict.fromkeys(("low", "lo", "l"), "low")
_SETTINGS = ("freq_unit", "data_unit", "include_cmb", "spectral_index")
_RESULTS = ("generated_map_data", "generated_map_freqs")


class _Refusal(InputError, RuntimeError):
    """pygdsm's scripts catch RuntimeError."""


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise _Refusal(str(error)) from None


def _chosen(key: str, value: Any, choices: Any) -> Any:
    if value not in tuple(choices):
        raise _Refusal(f"{key}: must be one of {', '.join(map(str, choices))}, not {value!r}.")
    return value


def _require_valid(key: str, value: Any) -> None:
    if key == "data_unit":
        _chosen(key, value, _FITS_UNITS)
    elif key == "include_cmb":
        _chosen(key, value, (True, False))
    elif key == "freq_unit" and not units.MHz.is_equivalent(value):
        raise _Refusal(f"freq_unit: must be a unit of frequency, such as 'MHz', not {value!r}.")
    elif key == "spectral_index" and value is not None and (np.ndim(value) or not np.isfinite(value)):
        raise _Refusal("spectral_index: must be one number, or None for the fitted spectrum.")


def _per_kelvin(data_unit: str, frequencies_mhz: Floats) -> Floats:
    """One Rayleigh-Jeans kelvin in that unit."""
    if data_unit == "MJysr":
        return 1e-6 / kelvin_per_jy_sr(frequencies_mhz)
    if data_unit == "TCMB":
        return 1 / kelvin_per_cmb_kelvin(frequencies_mhz)
    return np.ones_like(frequencies_mhz)


class _Model(BaseSkyModel):
    """`sky` is the `radio_sky()` behind it, which has the errors. `view` is pygdsm's own."""

    name = "skyrecal"
    basemap = "haslam"
    interpolation_method = "pchip"
    spectral_index: float | None = None
    generated_map_data: Any = None
    generated_map_freqs: Any = None
    _rotation: Any = None

    def __init__(
        self, freq_unit: str, include_cmb: bool, nside: int, data_unit: str = "K", survey: str | Path | None = None
    ) -> None:
        self.freq_unit, self.data_unit, self.include_cmb = freq_unit, data_unit, include_cmb
        with _refusing():
            sky = radio_sky(survey, nside=nside)
        self.sky, self.nside = sky, sky.nside
        self._is_built = True

    def __setattr__(self, name: str, value: Any) -> None:
        if hasattr(self, "_is_built") and name not in _SETTINGS + _RESULTS:
            raise AttributeError(f"`{name}` cannot be set. These can: {', '.join(_SETTINGS)}.")
        _require_valid(name, value)
        super().__setattr__(name, value)
        if name in _SETTINGS and self.generated_map_freqs is not None:
            self.generate(self.generated_map_freqs)  # so that the last maps are never in other units than it says

    def generate(self, freqs: Any) -> Floats:
        """Galactic and RING, with shape (pixel,) or (frequency, pixel)."""
        with _refusing():
            frequencies_mhz = self._in_mhz(freqs)
            each_mhz = frequencies_mhz.ravel()
            if self.spectral_index is None:
                maps = np.atleast_2d(self.sky.generate(each_mhz))
            else:
                maps = np.outer((each_mhz / SURVEY_MHZ) ** self.spectral_index, self.sky.generate(SURVEY_MHZ))
        self.sky.generated_map_data = None  # its maps are changed in place
        if self._rotation:
            maps = np.array([self._rotation.rotate_map_pixel(values) for values in maps])
        if self.data_unit in ("TCMB", "MJysr"):
            maps *= _per_kelvin(self.data_unit, each_mhz)[:, None]
        if self.include_cmb:
            maps += self._cmb(each_mhz)[:, None]
        self.generated_map_data = squeezed(maps)
        self.generated_map_freqs = (frequencies_mhz << units.MHz).to(self.freq_unit)
        return self.generated_map_data

    def trusted(self, freqs: Any) -> Bools:
        """Whether data hold each pixel."""
        frequencies_mhz = self._in_mhz(freqs).ravel()
        trusted = np.atleast_2d(self.sky.trusted(frequencies_mhz))
        if self._rotation:
            trusted = np.array([self._rotation.rotate_map_pixel(1.0 * row) > WHOLLY for row in trusted])
        return squeezed(trusted)

    def get_sky_temperature(self, coords: SkyCoord, freqs: Any = None, include_cmb: bool = True) -> Floats:
        """In `data_unit`. The CMB is in it once, if either this call or the model includes it."""
        with _refusing():
            pixels = pixels_towards(coords, self.nside)
        if freqs is not None:
            self.generate(freqs)
        frequencies_mhz = self._generated_mhz()
        if self._rotation:
            warn_of_untrusted(always_trusted(self.trusted(self.generated_map_freqs))[pixels])
        else:
            warn_of_untrusted(self.sky.trusted_at(frequencies_mhz, pixels))
        lacking = self._cmb(frequencies_mhz) * (include_cmb and not self.include_cmb)
        return squeezed((np.atleast_2d(self.generated_map_data)[:, pixels].T + lacking).T)

    def write_fits(self, filename: str | Path, overwrite: bool = False) -> None:
        """A column for each of the last maps."""
        about = self._generated_mhz(), self.sky.fwhm_deg, _FITS_UNITS[self.data_unit], bool(self.include_cmb)
        write_columns(filename, overwrite, {"TEMPERATURE": self.generated_map_data}, *about)

    def set_freq_unit(self, new_unit: str) -> None:
        self.freq_unit = new_unit

    def set_basemap(self, new_basemap: str) -> None:
        self.__dict__["basemap"] = _chosen("basemap", new_basemap, ("haslam", "wmap", "5deg"))
        if new_basemap != "haslam":
            warnings.warn(f"basemap='{new_basemap}' changes nothing: skyrecal has one sky.", stacklevel=2)

    def set_interpolation_method(self, new_method: str) -> None:
        """Our spectra are smooth, so either gives the same."""
        self.__dict__["interpolation_method"] = _chosen("interpolation", new_method, ("pchip", "cubic"))

    def update_interpolants(self) -> None:
        """A setting takes effect at once."""

    def _in_mhz(self, freqs: Any) -> Floats:
        return checked_mhz(freqs, self.freq_unit)

    def _cmb(self, frequencies_mhz: Floats) -> Floats:
        if self.data_unit == "TCMB":
            return np.full(len(frequencies_mhz), CMB_TEMPERATURE_K)
        return cmb_k(frequencies_mhz) * _per_kelvin(self.data_unit, frequencies_mhz)

    def _generated_mhz(self) -> Floats:
        if self.generated_map_freqs is None:
            raise _Refusal("There is no map yet. Call generate() first.")
        return self._in_mhz(self.generated_map_freqs).ravel()


class GlobalSkyModel(_Model):
    def __init__(
        self,
        freq_unit: str = "MHz",
        basemap: str = "haslam",
        interpolation: str = "pchip",
        include_cmb: bool = False,
        *,
        nside: int = 512,
        **keys: Any,
    ) -> None:
        self.set_basemap(basemap)
        self.set_interpolation_method(interpolation)
        super().__init__(freq_unit, include_cmb, nside, **keys)


class GlobalSkyModel16(_Model):
    def __init__(
        self,
        freq_unit: str = "MHz",
        data_unit: str = "TCMB",
        resolution: str = "hi",
        theta_rot: float = 0,
        phi_rot: float = 0,
        interpolation: str = "pchip",
        include_cmb: bool = False,
        *,
        nside: int | None = None,
        **keys: Any,
    ) -> None:
        self.resolution = _RESOLUTIONS[_chosen("resolution", str(resolution).lower(), _RESOLUTIONS)]
        self.set_interpolation_method(interpolation)
        if theta_rot or phi_rot:
            self._rotation = hp.Rotator(rot=[phi_rot, theta_rot], deg=False, inv=True)
        usual_nside = 1024 if self.resolution == "hi" else 64
        super().__init__(freq_unit, include_cmb, usual_nside if nside is None else nside, data_unit, **keys)


class McKaySkyModel(GlobalSkyModel16):
    """Our own calibration takes the place of its correction."""

    def __init__(
        self,
        freq_unit: str = "MHz",
        resolution: str = "hi",
        theta_rot: float = 0,
        phi_rot: float = 0,
        interpolation: str = "pchip",
        include_cmb: bool = False,
        *,
        data_unit: str = "TCMB",
        **keys: Any,
    ) -> None:
        super().__init__(freq_unit, data_unit, resolution, theta_rot, phi_rot, interpolation, include_cmb, **keys)


class LowFrequencySkyModel(_Model):
    def __init__(self, freq_unit: str = "MHz", include_cmb: bool = False, *, nside: int = 256, **keys: Any) -> None:
        super().__init__(freq_unit, include_cmb, nside, **keys)


class HaslamSkyModel(_Model):
    """A `spectral_index` scales our sky from 408 MHz. Without one, it has the fitted spectrum."""

    def __init__(
        self,
        freq_unit: str = "MHz",
        spectral_index: float | None = None,
        include_cmb: bool = False,
        *,
        nside: int = 512,
        **keys: Any,
    ) -> None:
        self.spectral_index = spectral_index
        super().__init__(freq_unit, include_cmb, nside, **keys)


class _Observer(Observer):
    _usual_model: Any

    def __init__(self, gsm: Any = None, **kwargs: Any) -> None:
        model = self._usual_model if gsm is None else gsm
        model = model(**kwargs) if isinstance(model, type) else model
        if not isinstance(model, _Model) or (kwargs and model is gsm):
            raise _Refusal("gsm: give either a model of skyrecal.pygdsm, or the arguments for one.")
        super().__init__(model.sky)  # pygdsm starts at a frequency of 100, whatever the unit
        self.gsm = model
        model.generate(100 * units.MHz)


class GSMObserver(_Observer):
    _usual_model = GlobalSkyModel


class GSMObserver16(_Observer):
    _usual_model = GlobalSkyModel16


class McKayObserver(_Observer):
    _usual_model = McKaySkyModel


class LFSMObserver(_Observer):
    _usual_model = LowFrequencySkyModel


class HaslamObserver(_Observer):
    _usual_model = HaslamSkyModel


GlobalSkyModel08 = GlobalSkyModel
GSMObserver08 = GSMObserver

_OBSERVERS = {
    "gsm": GSMObserver,
    "gsm08": GSMObserver,
    "gsm16": GSMObserver16,
    "lfsm": LFSMObserver,
    "haslam": HaslamObserver,
    "mckay": McKayObserver,
}


def _observer_class(gsm_name: str) -> type[_Observer]:
    return _OBSERVERS[_chosen("gsm_name", gsm_name.strip().lower(), _OBSERVERS)]


def init_gsm(gsm_name: str = "gsm08", *args: Any, **kwargs: Any) -> _Model:
    return _observer_class(gsm_name)._usual_model(*args, **kwargs)


def init_observer(gsm_name: str = "gsm08", *args: Any, **kwargs: Any) -> _Observer:
    return _observer_class(gsm_name)(*args, **kwargs)


def download_map_data() -> None:
    """The sky comes with the package, so there is nothing to fetch."""
