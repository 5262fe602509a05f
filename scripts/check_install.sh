#!/usr/bin/env bash
# Install normfield in a clean environment outside the checkout, and use it there: first the
# commands of use_install.py, then a short run of the studies.
#
#   scripts/check_install.sh HOW [SNAKEMAKE ARGS]
#
#   wheel    a wheel, built through the sdist, with the pinned dependencies
#   git      the checkout's last commit, by git URL, with the pinned dependencies
#   lowest   the wheel, with each direct dependency at exactly its lower bound
#   newest   the wheel, with the newest release of every dependency
#
# The environment gets the checkout's Python, unless PYTHON names another. The lower bounds have
# wheels for Python 3.11, and not all of them for later versions.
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

how=${1:-wheel}
case $how in
wheel | lowest | newest)
    "$uv" build -q --out-dir dist "$root"
    package="normfield[formats] @ file://$(echo "$work"/dist/*.whl)"
    ;;
git) package="normfield[formats] @ git+file://$root" ;;
*)
    echo "check_install: choose wheel, git, lowest or newest, not '$how'." >&2
    exit 2
    ;;
esac
python=$(PATH="$root/.venv/bin:$PATH" command -v "${PYTHON:-python3}")
"$uv" venv -q venv --python "$python"

# Exact versions, because a resolver would pass over a bound that cannot be installed.
lower_bounds() {
    venv/bin/python - "$root/pyproject.toml" "$@" <<'PYTHON'
import sys
import tomllib

with open(sys.argv[1], "rb") as file:
    project = tomllib.load(file)["project"]
groups = {"required": project["dependencies"], **project["optional-dependencies"]}
for name in sys.argv[2:]:
    for requirement in groups[name]:
        assert ">=" in requirement, f"{requirement} has no lower bound"
        print(requirement.replace(">=", "=="))
PYTHON
}

case $how in
lowest) lower_bounds required formats >versions.txt ;;
newest) touch versions.txt ;;
*) cp "$root/envs/requirements.txt" versions.txt ;;
esac
"$uv" pip install -q --python venv -c versions.txt "$package"
if [[ $how == lowest ]]; then
    # The Slurm plugin needs a newer NumPy than we do, so its bound is only resolved.
    lower_bounds slurm >slurm.txt
    "$uv" pip compile -q --python venv "$root/pyproject.toml" slurm.txt >/dev/null
fi

venv/bin/python "$root/scripts/use_install.py" >use.log 2>&1 || {
    tail -n 60 use.log >&2
    exit 1
}

venv/bin/normfield init study
cd study
../venv/bin/normfield run -c2 --config replicates=4 "${@:2}" >../run.log 2>&1 || {
    tail -n 60 ../run.log >&2
    exit 1
}

# A user's own methods, generator, grid and model, through a workflow that imports ours.
if [[ $how != git ]]; then
    cp "$root/tests/fixtures/format-1/extended.nc" pilot.nc
    cat >importer.smk <<SNAKEFILE
import normfield

configfile: "$root/tests/workflow/own.yaml"

module studies:
    snakefile: normfield.snakefile()
    config: config | {"outdir": "own"}

use rule * from studies as studies_*
SNAKEFILE
    ../venv/bin/snakemake -s importer.smk -c2 own/normative/summary.csv >../own.log 2>&1 || {
        tail -n 60 ../own.log >&2
        exit 1
    }
fi

../venv/bin/python - "$how" <<'PYTHON'
import csv
import json
import sys
from pathlib import Path

for table in ("normative/summary", "normative/detection", "published/summary", "published/corrected"):
    with Path(f"results/{table}.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert max(int(row["replicates"]) for row in rows) == 4, f"{table} lacks replicates"
    assert all(row["failed"] == "0" for row in rows), f"{table} counts failed fits"
assert Path("results/README.md").is_file(), "the results have no README"
if sys.argv[1] != "git":
    with Path("own/normative/summary.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["metric"] == "z_population_var"]
    assert [row["method"] for row in rows] == ["regionwise", "lme4", "mine", "mine", "mine"]
    assert all(row["replicates"] == "2" for row in rows), "a user's method failed"
if sys.argv[1] == "git":
    assert json.loads(Path("results/run.json").read_text())["commit"], "no commit was recorded"
print(f"The '{sys.argv[1]}' installation ran the commands and made the tables.")
PYTHON
