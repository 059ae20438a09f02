"""Running a library's reader in a process of its own, under a cap on memory and time.

A few bytes of any of these formats can ask for terabytes, and a damaged file can crash or hang compiled code.
The tables come back as JSON and plain arrays.
"""

import json
import os
import resource
import subprocess
import sys
from contextlib import suppress
from io import BytesIO
from pathlib import Path

import numpy as np

from skyrecal.errors import InputError
from skyrecal.io.tabular.columns import Column, Sheet
from skyrecal.limits import MAX_READER_BYTES, MAX_READER_SECONDS

# Each thread's stack and arena would count against the cap.
_LEAN = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}


def read_capped(path: Path, kind: str) -> list[Sheet]:
    """`libraries.read_tables`, safely."""
    caps = [str(MAX_READER_BYTES), str(MAX_READER_SECONDS)]
    command = [sys.executable, "-P", "-m", __name__, str(path), kind, *caps]
    environment = os.environ | _LEAN | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, env=environment, check=False)
    if done.returncode:
        last_words = "".join(done.stderr.decode(errors="replace").strip().splitlines()[-1:])[:200]
        raise InputError(
            f"is damaged, or reading it passes the limit of {MAX_READER_BYTES // 2**20} MiB of memory or "
            f"{MAX_READER_SECONDS} s ({last_words or 'its reader was stopped'}); save the table alone, as CSV"
        )
    with np.load(BytesIO(done.stdout), allow_pickle=False) as arrays:
        answer = json.loads(arrays["answer"].tobytes())
        if isinstance(answer, str):
            raise InputError(answer)
        for table in answer:
            table["columns"] = [Column(**entry | {"values": arrays[entry["values"]]}) for entry in table["columns"]]
    return [Sheet(**table) for table in answer]


def _main(path: str, kind: str, max_bytes: str, max_seconds: str) -> None:
    caps = {resource.RLIMIT_DATA: int(max_bytes), resource.RLIMIT_CPU: int(max_seconds), resource.RLIMIT_CORE: 0}
    for name, cap in caps.items():
        with suppress(ValueError, OSError):  # a lower one is in force, or the system has none
            resource.setrlimit(name, (cap, cap))
    out, sys.stdout = sys.stdout.buffer, sys.stderr
    from skyrecal.io.tabular.libraries import read_tables

    arrays: dict[str, np.ndarray] = {}

    def plain(part: object) -> object:
        if not isinstance(part, np.ndarray):
            return vars(part)
        arrays[name := str(len(arrays))] = part
        return name

    try:
        answer = json.dumps(read_tables(Path(path), kind), default=plain)
    except InputError as error:
        answer = json.dumps(str(error))
    payload = BytesIO()
    np.savez(payload, allow_pickle=False, answer=np.frombuffer(answer.encode(), np.uint8), **arrays)
    out.write(payload.getbuffer())
    out.flush()


if __name__ == "__main__":
    _main(*sys.argv[1:])
