"""How a process uses threads and memory."""

import atexit
import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, unless the user has chosen a number. Also a decorator.

    Most matrices here are too small to gain from more, and BLAS's waiting threads make a fit ten
    times slower when another process wants the same cores.
    """
    if _chosen():
        yield
        return
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the limit reaches it)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, user_api="blas"):
        yield


def own_process(*, one_core: bool = False) -> None:
    """Tune a process that is ours alone, before it imports NumPy.

    The library calls this only in workers that it has started, never in its caller's process.

    Args:
        one_core: Whether to use one thread whatever the user chose, in XLA too. The workflow
            fills the cores with jobs, and a replay must give the same bits as its job.
    """
    if one_core or not _chosen():
        os.environ.update(dict.fromkeys(BLAS_THREADS, "1"))
    if one_core:
        flags = f"--xla_cpu_multi_thread_eigen=false {os.environ.get('XLA_FLAGS', '')}"
        os.environ.update(PJRT_NPROC="1", LOKY_MAX_CPU_COUNT="1", XLA_FLAGS=flags.strip())
    # We make few cycles, and each full sweep walks every import: 0.25 s of each job's 0.8 s start.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        # Otherwise glibc returns each freed array to the system, and faults it in again, which
        # makes the study's replicates 10 to 15% slower.
        trim_threshold, mmap_threshold = -1, -3
        libc.mallopt(trim_threshold, 2**27)
        libc.mallopt(mmap_threshold, 2**25)


def _chosen() -> bool:
    return any(name in os.environ for name in BLAS_THREADS)
