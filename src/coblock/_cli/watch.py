"""Following a command as it runs."""

import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from coblock._base.progress import listening


@dataclass
class Record:
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # by stage
    warnings: list[str] = field(default_factory=list)


@contextmanager
def watching() -> Iterator[Record]:
    """Show the current stage on a terminal, time the stages and collect the warnings."""
    record = Record()
    current = ""
    began = time.perf_counter()
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    progress = Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    )
    task = progress.add_task("starting")

    def begin(stage: str) -> None:
        nonlocal current, began
        if current:
            record.seconds[current] += time.perf_counter() - began
        current = stage.partition(":")[0]
        began = time.perf_counter()
        progress.update(task, description=stage)

    if sys.stderr.isatty():
        progress.start()
    try:
        with listening(begin), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield record
        begin("")
        record.warnings.extend(dict.fromkeys(str(warning.message) for warning in caught))
    finally:
        progress.live.stop()
