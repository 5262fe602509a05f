"""The default workflow on two cores and on one.

python benchmarks/study.py [SNAKEMAKE ARGS]
"""

import sys
import tempfile

from _shared import BIN, ROOT, Cost, run, show


def study(cores: int) -> Cost:
    with tempfile.TemporaryDirectory() as scratch:
        where = ("-s", ROOT / "Snakefile", "--directory", scratch)
        return run(BIN / "snakemake", f"-c{cores}", *where, *sys.argv[1:])


if __name__ == "__main__":
    two, one = study(2), study(1)
    header = ("Cores", "Wall (s)", "CPU (s)", "Largest job (GB)", "Speed against one core")
    show("make study", header, [(2, *two, one.wall / two.wall), (1, *one, 1.0)])
