import pytest
from hypothesis import settings

import fastoppo as fo

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _default_threads():
    yield
    fo.set_threads(None)
