import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from normfield.api._threads import _CHOICES, one_blas_thread


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("chosen", [False, True])
def test_blas_gets_one_thread_unless_the_user_chose(monkeypatch, chosen):
    for name in _CHOICES:
        monkeypatch.delenv(name, raising=False)
    if chosen:
        monkeypatch.setenv("OMP_NUM_THREADS", "2")
    with one_blas_thread(), threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        with one_blas_thread():
            assert blas_threads() == (before if chosen else {1})
        assert blas_threads() == before
