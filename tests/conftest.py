import os
from pathlib import Path

import pytest
from distributed import Client, LocalCluster


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Real records are long, and each worker process compiles the kernels again."""
    for item in items:
        if {"cluster", "data"} & set(item.fixturenames) and not item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.slow)
            item.add_marker(pytest.mark.outside)


@pytest.fixture(scope="session")
def data():
    """The folder of real records."""
    if not os.environ.get("XWINDGEN_DATA"):
        pytest.skip("XWINDGEN_DATA is not set")
    return Path(os.environ["XWINDGEN_DATA"])


@pytest.fixture(scope="session")
def cluster():
    """A client of two worker processes. It is active only inside ``cluster.as_current()``."""
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0") as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client
