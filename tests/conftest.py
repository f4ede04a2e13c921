import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def one_thread_a_process():
    """The tests run in parallel, and BLAS threads would only fight over the cores."""
    with threadpool_limits(1):
        yield
