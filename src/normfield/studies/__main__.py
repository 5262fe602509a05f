"""The jobs of the workflow: ``python -m normfield.studies JOB ...``.

Each job imports its own module only, so that a batch does not pay for pandas' or matplotlib's
start-up unless its study needs them.
"""

import argparse
import json
import os
import platform
import resource
import sys
from importlib import import_module
from pathlib import Path

from normfield._errors import InputError
from normfield._process import own_process


def parser() -> argparse.ArgumentParser:
    """A sub-command for each job. Its arguments are those of the function that it names."""
    top = argparse.ArgumentParser(prog="python -m normfield.studies")
    jobs = top.add_subparsers(dest="job", required=True)

    def job(name: str, module: str, about: str, *, spec: bool = True) -> argparse.ArgumentParser:
        sub = jobs.add_parser(name, help=about, description=about)
        sub.set_defaults(module=module)
        if spec:
            sub.add_argument("--spec", type=json.loads, required=True, help="settings, as JSON")
        return sub

    sub = job("fingerprint", "_sources", "List source files with their checksums.", spec=False)
    sub.add_argument("--out", type=Path, required=True)
    sub.add_argument("files", type=Path, nargs="+")

    job("check", "_preflight", "Try a user's own methods and generators on one replicate.")

    sub = job("fit", "_batch", "Apply one method to a batch of replicates.")
    sub.add_argument("--cache", type=Path, help="a folder in which jobs share compiled code")
    sub.add_argument("--out", type=Path, required=True)

    sub = job("replay", "_batch", "Simulate and fit one replicate again.", spec=False)
    sub.add_argument("batch", type=Path, help="the fitted batch that holds the replicate")
    sub.add_argument("replicate", type=int)

    sub = job("aggregate", "_aggregate", "Average fitted batches into tidy tables.")
    sub.add_argument("--folder", type=Path, required=True)

    sub = job("draw", "_draw", "Draw a study's figures and format its tables.")
    sub.add_argument("--folder", type=Path, required=True)
    return top


def usage() -> str:
    """The last line of a job's log, from which to size a cluster's requests."""
    per_megabyte = 2**20 if sys.platform == "darwin" else 2**10
    # A user's program is a child process, which runs while this one holds its own memory.
    uses = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    peak = sum(use.ru_maxrss for use in uses) / per_megabyte
    return (
        f"Used {sum(use.ru_utime + use.ru_stime for use in uses):.1f} s of CPU and {peak:.0f} MB."
    )


def main() -> None:
    """Run the job named on the command line."""
    arguments = vars(parser().parse_args())
    own_process(one_core=True)
    if cache := arguments.pop("cache", None):
        # One folder for each host, because a cluster's nodes may have different processors.
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache / platform.node()))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    name = arguments.pop("job")
    job = getattr(import_module(f"normfield.studies.{arguments.pop('module')}"), name)
    try:
        job(**arguments)
    except InputError as error:
        if name == "replay":
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    if name not in ("replay", "check"):
        print(usage(), file=sys.stderr)


if __name__ == "__main__":
    main()
