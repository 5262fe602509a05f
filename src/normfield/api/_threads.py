"""How many threads the linear algebra may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

_CHOICES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, unless the user has chosen a number. Also a decorator.

    Most matrices here are too small to gain from more, and BLAS's waiting threads make a fit ten
    times slower when another process wants the same cores.
    """
    import scipy.linalg  # noqa: F401  (loads the BLAS that JAX calls, so that the limit reaches it)
    from threadpoolctl import threadpool_limits

    chosen = any(name in os.environ for name in _CHOICES)
    with threadpool_limits(None if chosen else 1, user_api="blas"):
        yield
