"""The services under test. `leak` and `read` each take 1 MiB of memory a second."""

import sys
import tempfile
import time
from collections.abc import Iterator

STEP_BYTES = 256 << 10
STEP_SECONDS = 0.25


def ticks() -> Iterator[None]:
    """Keeps the pace, but does not make up for a long stall in one burst."""
    due = time.monotonic()
    while True:
        yield
        due = max(due + STEP_SECONDS, time.monotonic() - 1)
        time.sleep(max(0, due - time.monotonic()))


def leak() -> None:
    kept = []
    for _ in ticks():
        kept.append(b"x" * STEP_BYTES)


def read() -> None:
    """Fills the page cache and nothing else."""
    with tempfile.TemporaryFile(dir="/var/tmp", buffering=0) as file:
        file.truncate(1 << 30)
        for _ in ticks():
            file.read(STEP_BYTES)


{"leak": leak, "read": read}[sys.argv[1]]()
