import pytest

import metamod
from tests.support.markets import regional_models, rich_market


@pytest.fixture(scope="session")
def bundled_market():
    return metamod.load_market(metamod.example("market"))


@pytest.fixture(scope="session")
def rich():
    return metamod.load_market(rich_market())


@pytest.fixture(scope="session")
def linked_models():
    return metamod.load_models(regional_models(0))
