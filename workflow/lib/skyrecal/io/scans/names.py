"""What the columns of drift scans are called. Patterns match a whole name, as `stem_and_unit` leaves it."""

import re

from skyrecal.io.tabular.columns import FREQUENCY_NAMES, Column, plain_name


def _with_word(words: str) -> str:
    return rf"(.*_)?({words})(_.*)?"


_ERROR = r"sigmas?|errs?|errors?|unc|uncertaint(y|ies)|rms|std|stddev"
_SKY = r"t_?(sky|ant|b|thermo)|(sky|antenna|brightness|thermodynamic)_temp(erature)?s?"
_CLOCKS = r"utc?1?|gmt|mjd|jd|julian_da(y|te)|unix(time)?|posix|gps(time)?|isot?|date(time)?|timestamps?"

# These tell a header from a title.
MAIN_ROLES = {
    "lst": r"lst|lmst|(local_)?sidereal_time|ra|right_ascension",
    "frequency": FREQUENCY_NAMES,
    "temperature": r"((sky|antenna|brightness)_)*temp(erature)?|t(_?(sky|ant|a|b))?",
    "sigma": r"((t|temp(erature)?|stat(istical)?)_?)?(sigma|\u03c3|err|error|uncertainty|rms|std|noise)(_t)?|dt",
    "weight": r"weights?|wg?ts?|w",
}
ROLES = MAIN_ROLES | {
    "lst_width": r"(lst|gha)_?(bin_?)?(width|span)|(delta|width)_lst",
    "lst_start": r"(lst|gha)_?(start|begin|min|from|lo(w(er)?)?)|(start|begin|min)_(lst|gha)",
    "lst_end": r"(lst|gha)_?(end|stop|max|to|hi(gh)?|upper)|(end|stop|max)_(lst|gha)",
    "gha": _with_word(r"ghas?|galactic_hour_angle|hour_angle_of_the_galactic_cent(er|re)"),
    "time": rf"{_with_word(_CLOCKS)}|((obs|local)_?)?times?(_(obs|local|stamps?|array|tai|tt))?",
    "variance": r"((t|temp(erature)?|noise)_?)?var(iance)?(_t)?",
    "inverse_variance": r"i(nv(erse)?)?_?var(iance)?",
    "azimuth": r"az(i|im|imuth)?s?",
    "elevation": r"el(ev(ation)?)?s?|alt(itude)?",
    "zenith_angle": r"za|zd|zenith(_(angle|distance))?",
    "count": r"n(um)?_?(samp(les?)?|obs|hits?|int(egrations?)?|spectra)|hits|(int(egration)?|exp(osure)?)_?time(_s)?",
    # Before the flag, since `good_flag` marks the valid rows.
    "valid": r"(is_?|data_)?(good|valid|ok|used?|usable|keep|unflagged|included?|accept(ed)?)(_?(flags?|data|mask))?",
    "flag": r"(?!un)(.*(flag(s|ged|bits)?|flg)|(.*_|is)?(masked|bad|rejected|outlier|corrupt(ed)?|contaminated))(_.*)?"
    r"|(is_|has_)?(rfi(_detected)?|invalid|excluded?|reject|discard(ed)?|drop(ped)?|ignored?|omit)|.+_mask|f_t.*",
    "mask": r"masks?|quality|qual|dq|qf|status",  # of which either value may be the good one
}
SEVERAL = ("time", "flag", "valid", "mask", "count")  # roles that more than one column may have
# Tried on names and descriptions when a role that is needed has no column.
LOOSE_NAMES = {
    "sigma": rf"(?!.*(lst|freq|time|point|frac|rel))({_with_word(_ERROR)}|e_?t.*|noise_.*rms|(thermal_)?noise|sig)",
    "lst": rf"(?!.*(green|start|end|min$|max$|range))({_with_word('lsts?|lmst|last|sidereal')}|ra(j2000|deg|_.*))",
    "frequency": rf"(?!.*(width|resol|step))({_with_word('freqs?|frequenc(y|ies)')}|nus?|nu_.*)",
    "temperature": rf"(?!.*(model|resid))({_with_word(_SKY)}"
    r"|temps|temperatures|temperature_(in|of_the_sky).*|spectr(a|um)|waterfall)",
}
ANY_NAMES = ROLES | {role: f"{ROLES[role]}|{loose}" for role, loose in LOOSE_NAMES.items()}
SIDEREAL = f"{ANY_NAMES['lst']}|{ROLES['gha']}"
NOT_SIDEREAL = _with_word(_CLOCKS + r"|gm?st|gast|greenwich|local_time|solar|hour_angle|l?ha|doy|day_of_year|year")
RELATIVE = _with_word(r"rel(ative)?|frac(tion(al)?)?|percent(age)?|pct|snr")
WIDER_THAN_RMS = r"(?!.*(clip|cut|flag|reject|outlier))" + _with_word(
    r"[2-5]_?(sig(ma)?|\u03c3)|9[059]_?(ci|pct|percent)"
)
POLARISATION = r"pol(ari[sz]ation)?s?|stokes(_param\w*)?"
TIME_ZONE = r"tz|time_?zone|(utc?|gmt|tz)_offset"
SUBSETS = rf"{POLARISATION}|ant(enna)?(_id)?|feed|beam|receiver|instrument|site|station|load"
_COMMON_ERROR = re.compile(
    r"zero_?(level|point)|systematic|(^|_)(sys|syst|cal|correlated)(_|$)|calibration|offset|baseline|common_to"
)


def is_common_error(column: Column) -> bool:
    """Whether the file says that this is an error which all rows share, and so is not noise."""
    words = plain_name(f"{column.name} {column.description}")
    statistical = re.search(r"(^|_)stat|random|thermal|noise_only|exclud|without|not_includ", words)
    return bool(_COMMON_ERROR.search(words) and re.search(_ERROR, words) and not statistical)
