"""Fixtures for the one Prefect server that these tests share."""

from functools import partial

import pytest

from tests.support.prefect_api import PrefectApi


@pytest.fixture
def api(prefect):
    """Return the API of this process's Prefect server."""
    return PrefectApi()


@pytest.fixture
def spawn_flow(spawn, api):
    """Return `spawn` for commands that report to this process's Prefect, and so start quickly."""
    return partial(spawn, **api.environment)
