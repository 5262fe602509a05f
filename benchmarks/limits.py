"""What it costs to refuse an input that lies just past each limit, under a cap on memory.

python benchmarks/limits.py [WORD]     # only the rows that hold the word
"""

import os
import resource
import shlex
import subprocess
import sys
import tempfile
from typing import NamedTuple

from _shared import BIN, ROOT, run, show

CAP_BYTES = 3 * 10**9


class Case(NamedTuple):
    """A call in _oversized.py that writes an input, and the command that must refuse it."""

    limit: str
    given: str
    writer: str
    command: str
    message: str = "the limit is"


def reading(limit: str, given: str, writer: str, name: str, *sizes: object) -> Case:
    return Case(limit, given, f"{writer}{name, *sizes}", f"inspect {name}")


def fitting(limit: str, given: str, sizes: tuple[int, ...], flags: str, message: str) -> Case:
    command = f"fit scans.csv --images scan --mask mask.nii --out model.nc {flags}"
    return Case(limit, given, f"volumes{sizes}", command, message)


def configured(limit: str, content: str, message: str) -> list[Case]:
    """``content`` is an expression, because the text may be too long for a command line."""
    return [
        Case(limit, given, f"config({name!r}, {content})", f"run -n -c1 {flags}", message)
        for given, name, flags in [
            ("`config.yaml`", "config.yaml", ""),
            ("`--configfile`", "more.yaml", "--configfile more.yaml"),
        ]
    ]


FORMATS = {"CSV": "csv", "Parquet": "parquet", "Feather": "feather", "Stata": "dta", "SPSS": "sav"}
FORMATS |= {"SAS": "sas7bdat", "SAS transport": "xpt", "RDS": "rds", "xlsx": "xlsx"}
ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(15))
CASES = [
    *(reading("Visits", kind, "table", f"t.{end}", 1_000_001, 3) for kind, end in FORMATS.items()),
    reading("Visits", "A long CSV", "long", "t.csv", 1_000_001, 3),
    Case("Visits", "Two CSVs", "halves(1_000_001)", "inspect a.csv b.csv"),
    *(reading("Regions", kind, "table", f"t.{end}", 20, 10_001) for kind, end in FORMATS.items()),
    reading("Regions", "A long CSV", "long", "t.csv", 4_000, 10_001),
    reading("Visits x regions", "CSV", "text", "t.csv.gz", 100_001, 2_000),
    reading("Visits x regions", "Parquet", "constant", "t.parquet", 100_001, 2_000),
    reading("Visits x regions", "A long CSV", "long", "t.csv", 100_001, 2_000),
    reading("Columns", "CSV", "text", "t.csv.gz", 20, 50_000),
    reading("Columns", "Text with spaces", "text", "t.txt.gz", 20, 50_000, " "),
    reading("Columns", "Parquet", "constant", "t.parquet", 20, 50_000),
    reading("Columns", "A CSV of 300,000", "table", "t.csv", 20, 300_000),
    reading("Cells", "CSV", "text", "t.csv.gz", 100_001, 2_499),
    reading("Cells", "Parquet", "constant", "t.parquet", 100_001, 2_499),
    Case(
        "Cells",
        "`--covariates`",
        "table('t.csv', 20, 3); text('c.csv.gz', 100_001, 2_499)",
        "inspect t.csv --covariates c.csv.gz",
    ),
    reading("Cells of a sheet", "A full xlsx", "full_sheet", "t.xlsx", 30_001, 1_000),
    reading("Cells of a sheet", "A stray cell in xlsx", "stray_cell", "t.xlsx", 30_001, 1_000),
    reading("Cells of a sheet", "A stray cell in ods", "stray_cell", "t.ods", 30_001, 1_000),
    reading("Bytes", "CSV", "padded", "t.csv", 4 * 10**9),
    reading("Bytes", "A gzipped CSV", "padded", "t.csv.gz", 4 * 10**9),
    reading("Bytes", "xlsx", "padded", "t.xlsx", 4 * 10**9),
    fitting("Memory", "Images of 3.2 GB", (400, 10**6), "", "not enough memory"),
    fitting("Locations", "`spatial`", (30, 5_001), "--model spatial", "up to 5000"),
    fitting("Locations", "`--inference nuts`", (30, 5_001), "--inference nuts", "Drop"),
    fitting("Locations", "`shreve`", (30, 401), "--model shreve", "2 to 400"),
    fitting("Locations", "`stgp`", (30, 2_000), "--model stgp --option block=1025", "most 1024"),
    *(
        fitting(limit, "An atlas", sizes, "--model basis --option basis=atlas "
                "--option maps=atlas.nii", "too large")
        for limit, sizes in [
            ("Basis functions", (30, 6_000, 5_001)),
            ("Functions x locations", (30, 125_001, 4_000)),
        ]
    ),
    Case(
        "Rows of curves",
        "A grid",
        "model_and_grid(200_001, 100)",
        "curves model.nc grid.csv --out curves.csv",
        "smaller grid",
    ),
    *configured("Bytes of a config", "'seed: 1\\n' + '#' * 999_993", "bytes"),
    *configured("Nesting of a config", "'seed: ' + '[' * 20 + ']' * 20", "levels deep"),
    *configured("Nesting of 2,000", "'seed: ' + '[' * 2000 + ']' * 2000", "nest"),
    *configured("Values of a config", "'seed: [' + '1,' * 100_000 + ']'", "levels deep"),
    *configured("Values of a config's aliases", repr(ALIASES), "levels deep"),
]  # fmt: skip


def refusal(case: Case) -> tuple[object, ...]:
    """The CPU time and peak memory of the command, imports included."""
    with tempfile.TemporaryDirectory() as folder:
        imports = (
            f"import sys; sys.path[0] = {str(ROOT / 'benchmarks')!r}; from _oversized import *"
        )
        run(sys.executable, "-c", f"{imports}; {case.writer}", cwd=folder)
        with subprocess.Popen(
            [BIN / "normfield", *shlex.split(case.command)],
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES)),
        ) as process:
            said = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
    is_clear = os.waitstatus_to_exitcode(status) == 2 and said.count("Error") == 1
    outcome = "yes" if is_clear and case.message in said else f"NO: {said[-300:]!r}"
    return case.limit, case.given, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6, outcome


if __name__ == "__main__":
    word = " ".join(sys.argv[1:])
    chosen = (case for case in CASES if word in f"{case.limit} {case.given}")
    show("Refusals", ("Limit on", "Input", "CPU (s)", "Peak (GB)", "Refused"), map(refusal, chosen))
