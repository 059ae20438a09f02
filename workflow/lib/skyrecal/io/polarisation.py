"""Which products measure the sky's brightness: total intensity, and the parallel hands."""

import re

# The codes of the FITS standard.
STOKES_NAMES = dict(zip(range(-8, 5), ["YX", "XY", "YY", "XX", "LR", "RL", "LL", "RR", "0", *"IQUV"], strict=True))
NOT_INTENSITY = "which is neither total intensity nor a parallel hand (XX, YY, RR, LL)"
_POLARISED = re.compile(
    r"(stokes[ _-]?|p)?([quv]|qq|uu|xy|yx|rl|lr|hv|vh)([ _](stokes|pol\w*|cov))?|(linear.*)?polari[sz]ed.*"
)


def is_polarised(value: str, key: str = "stokes") -> bool:
    """`key` is the name that `value` stands under. Under any but Stokes, V may mean vertical, and 2 a feed."""
    value = value.strip().lower()
    if "stokes" not in key.lower():
        return value != "v" and bool(_POLARISED.fullmatch(value))
    if re.fullmatch(r"-?\d(\.0*)?", value):
        value = STOKES_NAMES.get(int(float(value)), "").lower()
    return bool(_POLARISED.fullmatch(value))
