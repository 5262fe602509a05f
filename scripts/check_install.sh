#!/usr/bin/env bash
# Install normfield in a clean environment outside the checkout, and make the tables there.
#
#   scripts/check_install.sh wheel [SNAKEMAKE ARGS]   from a wheel, built through the sdist
#   scripts/check_install.sh git [SNAKEMAKE ARGS]     from the checkout's last commit, by git URL
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
uv=$(PATH="$root/.venv/bin:$PATH" command -v uv) || {
    echo "check_install: uv is missing. Run make setup." >&2
    exit 2
}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
# uv compiles no bytecode, so let the first job write it for the others.
unset PYTHONDONTWRITEBYTECODE PYTHONPATH VIRTUAL_ENV

source=${1:-wheel}
case $source in
wheel)
    "$uv" build -q --out-dir dist "$root"
    package=$(echo dist/*.whl)
    ;;
git) package="normfield @ git+file://$root" ;;
*)
    echo "check_install: choose wheel or git, not '$source'." >&2
    exit 2
    ;;
esac
"$uv" venv -q venv --python '>=3.11'
"$uv" pip install -q --python venv -c "$root/envs/requirements.txt" "$package"

venv/bin/normfield init study
cd study
../venv/bin/normfield run -c2 --config replicates=4 "${@:2}" >../run.log 2>&1 || {
    tail -n 60 ../run.log >&2
    exit 1
}

../venv/bin/python - "$source" <<'PYTHON'
import csv
import json
import sys
from pathlib import Path

for table in ("normative/summary", "normative/detection", "published/summary", "published/corrected"):
    with Path(f"results/{table}.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert max(int(row["replicates"]) for row in rows) == 4, f"{table} lacks replicates"
    assert all(row["failed"] == "0" for row in rows), f"{table} counts failed fits"
if sys.argv[1] == "git":
    assert json.loads(Path("results/run.json").read_text())["commit"], "no commit was recorded"
print(f"Installed from {sys.argv[1]}, normfield made the tables.")
PYTHON
