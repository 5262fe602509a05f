"""Time and memory of reading large tables, beside pandas' parser alone on the same file.
Then what it costs to refuse a table beyond each limit, under a cap on memory.

python benchmarks/reading.py
"""

import gzip
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from _shared import show, timed

VISITS = 100_000
CASES = [
    ("wide CSV", 148),
    ("semicolons and decimal commas", 148),
    ("Parquet", 148),
    ("long CSV", 148),
    ("wide CSV", 1_000),
]
CAP_BYTES = 3 << 30
OVERSIZED = {  # The limit that is passed: rows, columns and format.
    "columns": (20, 300_000, "csv"),
    "regions": (20, 49_000, "csv"),
    "visits": (3_000_000, 3, "csv"),
    "measurements": (100_000, 2_200, "csv.gz"),
    "cells": (100_000, 3_000, "csv.gz"),
    "bytes": (20, 3, "padded"),
    "cells of a sheet": (1_000_000, 16_000, "xlsx"),
}


def write(layout: str, regions: int, path: Path) -> None:
    """Two visits a subject, with 1% of the cells missing."""
    import numpy as np
    import pandas as pd
    import pyarrow as pa
    import pyarrow.csv

    rng = np.random.default_rng(0)
    values = rng.normal(2.5, 0.2, (VISITS, regions)).round(3)
    values[rng.random(values.shape) < 0.01] = np.nan
    frame = pd.DataFrame(values, columns=[f"r{i}_thickness" for i in range(regions)])
    frame.insert(0, "subject", [f"sub-{i // 2}" for i in range(VISITS)])
    frame.insert(1, "age", rng.uniform(40, 80, VISITS).round(6))
    if layout == "Parquet":
        frame.to_parquet(path)
        return
    if layout == "long CSV":
        frame = frame.melt(["subject", "age"], var_name="region")
    pyarrow.csv.write_csv(pa.Table.from_pandas(frame), path)
    if layout.startswith("semicolons"):
        path.write_bytes(path.read_bytes().replace(b",", b";").replace(b".", b","))


def measure(reader: str, layout: str, path: Path) -> None:
    """Print the wall time, CPU time and peak memory of one reading, imports apart."""
    import pandas as pd

    from normfield.readers._read import read
    from normfield.readers._recipe import Recipe

    def work() -> object:
        if reader == "normfield":
            return read([path], Recipe(), needed=["age"])
        if layout == "Parquet":
            return pd.read_parquet(path)
        return pd.read_csv(path, **({"sep": ";", "decimal": ","} if "semi" in layout else {}))

    print(*timed(work)[1])


def in_new_process(*arguments: object) -> list[float]:
    """Run one step alone, so that its peak memory is its own."""
    command = [sys.executable, __file__, *map(str, arguments)]
    return [float(word) for word in subprocess.check_output(command, text=True).split()]


def compare(layout: str, regions: int) -> tuple[object, ...]:
    """Our cost for one table, and its ratio to pandas'."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"
        in_new_process("write", layout, regions, path)
        wall, cpu, peak = in_new_process("normfield", layout, path)
        return layout, regions, wall, cpu, peak, cpu / in_new_process("pandas", layout, path)[1]


def write_oversized(rows: int, columns: int, path: Path) -> None:
    """A wide table; or a sheet with one stray cell, or a file that is padded to 5 GB."""
    if path.suffix == ".xlsx":
        import openpyxl

        book = openpyxl.Workbook()
        book.active.cell(rows, columns, 1)
        book.save(path)
        return
    with gzip.open(path, "wt", 1) if path.suffix == ".gz" else path.open("w") as file:
        file.write(f"subject,{','.join(f'r{i}' for i in range(columns))}\n")
        file.writelines(f"s{i}{',2.5' * columns}\n" for i in range(rows))
    if path.suffix == ".padded":
        os.truncate(path, 5 * 10**9)


def refusal(limit: str) -> tuple[object, ...]:
    """The CPU time and peak memory of ``normfield inspect``, imports included."""
    rows, columns, suffix = OVERSIZED[limit]
    with tempfile.TemporaryDirectory() as folder:
        write_oversized(rows, columns, path := Path(folder) / f"table.{suffix}")
        with subprocess.Popen(
            [Path(sys.executable).with_name("normfield"), "inspect", path],
            stderr=subprocess.PIPE,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES)),
        ) as process:
            message, usage = process.stderr.read(), os.wait4(process.pid, 0)[2]
    if b"the limit is" not in message:
        raise RuntimeError(f"The limit on {limit} did not refuse the table: {message!r}")
    return limit, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6


def main() -> None:
    header = ("Layout", "Regions", "Wall (s)", "CPU (s)", "Peak (GB)", "CPU / pandas")
    show(f"Reading {VISITS:,} visits", header, (compare(*case) for case in CASES))
    show("Refusals", ("Limit on", "CPU (s)", "Peak (GB)"), map(refusal, OVERSIZED))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", layout, regions, path]:
            write(layout, int(regions), Path(path))
        case [reader, layout, path]:
            measure(reader, layout, Path(path))
        case _:
            main()
