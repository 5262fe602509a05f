"""Start-up: `normfield --help`, and scoring one subject. The best of five runs.

python benchmarks/commands.py
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from _shared import BIN, NIMH, run, show

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder, normfield = Path(scratch), BIN / "normfield"
        pd.read_csv(NIMH).query("sub_id == 'P000'").to_csv(folder / "one.csv", index=False)
        run(normfield, "fit", NIMH, "--reference", "group=control", "--out", "cz.nc", cwd=folder)
        commands = {
            "python -c 'import pandas', for scale": (sys.executable, "-c", "import pandas"),
            "normfield --help": (normfield, "--help"),
            "normfield score, one subject": (
                normfield,
                "score",
                "cz.nc",
                "one.csv",
                "--out",
                "one",
            ),
        }
        rows = (
            (name, *min(run(*line, cwd=folder) for _ in range(5))[:2])
            for name, line in commands.items()
        )
        show("Commands", ("", "Wall (s)", "CPU (s)"), rows)
