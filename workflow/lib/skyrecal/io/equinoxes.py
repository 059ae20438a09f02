"""Signs, in the header of a table, that its right ascensions are not those of J2000."""

import re
from collections.abc import Iterable

from skyrecal.io.tabular.columns import Column

_OTHER = re.compile(
    r"\b(eq_)?fk4|\bof date|\b(gappt|apparent (ra|place|position|coord))\w*"
    r"|\b([bj](?!2000)(1[89]|20)\d\d|1950)\b(?![-+]\d)"  # B1934-638 is a name
    r"|(equinox|equi\d+|^\W*epoch)\W+(?!2000)\d{4}\b"
    r"|(radec?sys|rade\d+|^frame)\W+(?!icrs|(eq_)?fk5|j2000|galactic|none)\w+"
)


def other_than_j2000(column: Column, lines: Iterable[str]) -> str | None:
    """The words that say so. A column that is itself called J2000 or ICRS settles it."""
    own = f"{column.name} {column.unit} {column.description}".lower()
    if re.search("2000|icrs", own):
        return None
    return next((found[0].upper() for line in (own, *lines) if (found := _OTHER.search(line[:400].lower()))), None)
