import signal

import pytest
from hypothesis import settings

import fastoppo as fo

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _default_threads():
    yield
    fo.set_threads(None)


@pytest.fixture(autouse=True, scope="session")
def _default_ctrl_c():
    """A shell starts its background jobs with Ctrl-C ignored, and some tests press it."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)
