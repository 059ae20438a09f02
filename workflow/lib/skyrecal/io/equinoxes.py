"""Signs, in the header of a table, that its right ascensions are not those of J2000."""

import re
from collections.abc import Iterable

from skyrecal.io.tabular.columns import Column

_OTHER = re.compile(
    r"\b(eq_)?fk4|\bof date|\b(gappt|apparent (ra|place|position|coord))\w*"
    r"|\b[bj](?!2000)(1[89]|20)\d\d\b(?![-+]\d)"  # B1934-638 is a name
    r"|\b1950(\.0| coord| pos)|\b(ra|dec?) ?\(?1950"
    r"|(equinox|equi\d+|^\W*epoch)\W+(?!2000)\d{4}\b"
    r"|(radec?sys|rade\d+|^frame)\W+(?!icrs|(eq_)?fk5|j2000|equatorial|galactic|none)\w+"
)


def other_than_j2000(column: Column, lines: Iterable[str]) -> str | None:
    """The words that say so. A column that is itself called J2000 or ICRS settles it."""
    own = f"{column.name} {column.unit} {column.description}".lower()
    if re.search("2000|icrs", own):
        return None
    texts = (re.sub(r"(precessed|converted) from \S+", "", line[:400].lower()) for line in (own, *lines))
    return next((found[0].upper() for text in texts if (found := _OTHER.search(text))), None)
