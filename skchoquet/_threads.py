"""One BLAS thread while solving: on small matrices, the pools of NumPy and SciPy fight."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A fit that finds the limit at 1 leaves it alone.

    The limit may be the whole process's, and set by a fit in another thread. Were that fit to end
    first, this one would then restore the 1 for good.
    """
    stack = ExitStack()
    with _lock:
        if any(pool.num_threads != 1 for pool in _pools().lib_controllers):
            stack.enter_context(_pools().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            stack.close()
