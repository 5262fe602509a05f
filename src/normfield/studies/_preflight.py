"""Try a user's own methods and generators on one replicate, before the long run starts."""

import json
import subprocess
import sys
from collections.abc import Iterable, Mapping
from typing import Any

from normfield._errors import InputError
from normfield.studies._batch import attempts, generate
from normfield.studies._contract import ContractError
from normfield.studies._study import Study
from normfield.studies._user import describe


def try_out(studies: Mapping[str, Study], jobs: Iterable[tuple[str, str, str]]) -> bool:
    """Check, in a process of its own, the user's code that some fits are about to run.

    Args:
        jobs: The study, scenario and method of each fit.

    Returns:
        Whether the run may go on. If not, the reason has been printed.
    """
    scenarios: dict[str, list[str]] = {}
    methods: dict[str, dict[str, str]] = {}
    for study, scenario, method in sorted(set(jobs)):
        spec = studies[study].spec(scenario, method)
        if "data_files" in spec and scenario not in scenarios.setdefault(study, []):
            scenarios[study].append(scenario)
        if "method_files" in spec:
            methods.setdefault(study, {}).setdefault(method, scenario)
    for study in sorted({*scenarios, *methods}):
        spec = {
            "study": vars(studies[study]),
            "scenarios": scenarios.get(study, []),
            "methods": methods.get(study, {}),
        }
        job = [sys.executable, "-P", "-m", "normfield.studies", "check", "--spec", json.dumps(spec)]
        if status := subprocess.run(job, stdout=subprocess.DEVNULL).returncode:
            if status != 2:
                print(f"Error: the check of '{study}' ended with status {status}.", file=sys.stderr)
            return False
    return True


def check(spec: Mapping[str, Any]) -> None:
    """Simulate the first replicate of ``scenarios``, and run each of ``methods`` on one."""
    study = Study(**spec["study"])
    for scenario in spec["scenarios"]:
        try:
            generate(study.spec(scenario), 1)
        except Exception as error:
            reason = error if isinstance(error, InputError) else describe(error)
            raise InputError(f"In the scenario '{scenario}': {reason}") from error
    for method, scenario in spec["methods"].items():
        print(f"Trying the method '{method}' on one replicate.", file=sys.stderr)
        for _, attempt in attempts(study.spec(scenario, method), [1]):
            try:
                list(attempt())
            except ContractError:
                raise
            except ImportError as error:
                raise InputError(f"In the method '{method}': {describe(error)}") from error
            except (Exception, SystemExit) as error:
                print(
                    f"Warning: the method '{method}' failed on replicate 1 of '{scenario}'. "
                    f"{describe(error)} The run goes on, and counts such failures.",
                    file=sys.stderr,
                )
