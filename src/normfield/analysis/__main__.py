"""Run one job of the target ``cohort``: ``python -m normfield.analysis JSON``."""

import json
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path

from normfield._errors import InputError
from normfield.analysis import _stages


def main(job: str) -> int:
    """Run the job that a ``Stage`` describes, and give the exit status."""
    settings = json.loads(job)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("normfield").setLevel(logging.INFO)
    try:
        _stage(settings.pop("stage"))(Path(settings.pop("folder")), **settings)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    return 0


def _stage(name: str) -> Callable[..., None]:
    if name == "sensitivity":
        from normfield.analysis._oasis_sensitivity import sensitivity

        return sensitivity
    if name in ("prepare", "paper"):
        from normfield.analysis import _oasis

        return getattr(_oasis, name)
    return getattr(_stages, name)


if __name__ == "__main__":
    os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")  # the workflow gives each job one core
    sys.exit(main(sys.argv[1]))
