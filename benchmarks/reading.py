"""Time and memory of reading large tables, beside pandas' parser alone on the same file.

python benchmarks/reading.py
"""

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


def main() -> None:
    header = ("Layout", "Regions", "Wall (s)", "CPU (s)", "Peak (GB)", "CPU / pandas")
    show(f"Reading {VISITS:,} visits", header, (compare(*case) for case in CASES))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", layout, regions, path]:
            write(layout, int(regions), Path(path))
        case [reader, layout, path]:
            measure(reader, layout, Path(path))
        case _:
            main()
