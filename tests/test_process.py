import os
import subprocess
import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from normfield._process import BLAS_THREADS, one_blas_thread


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("chosen", [False, True])
def test_blas_gets_one_thread_unless_the_user_chose(monkeypatch, chosen):
    for name in BLAS_THREADS:
        monkeypatch.delenv(name, raising=False)
    if chosen:
        monkeypatch.setenv("OMP_NUM_THREADS", "2")
    with one_blas_thread(), threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        with one_blas_thread():
            assert blas_threads() == (before if chosen else {1})
        assert blas_threads() == before


@pytest.mark.parametrize(
    ("chosen", "one_core", "threads"), [(None, False, "1"), ("2", False, "2"), ("2", True, "1")]
)
def test_a_command_keeps_the_users_choice_and_a_job_does_not(chosen, one_core, threads):
    env = {name: value for name, value in os.environ.items() if name not in BLAS_THREADS}
    script = (
        f"from normfield._process import *; own_process(one_core={one_core});"
        "print(os.environ['OMP_NUM_THREADS'])"
    )
    env |= {"OMP_NUM_THREADS": chosen} if chosen else {}
    assert subprocess.check_output([sys.executable, "-c", script], env=env).split() == [
        threads.encode()
    ]
