import pickle
import subprocess
import sys

import pytest

import xwindgen

ADDED = """
import sys
import dask.array, xarray
before = set(sys.modules)
import xwindgen
xarray.Dataset().weathergen, dir(xwindgen)
print(*set(sys.modules) - before)
"""


def test_importing_the_package_loads_the_accessor_alone():
    run = subprocess.run([sys.executable, "-c", ADDED], capture_output=True, text=True, check=True)
    added = run.stdout.split()
    assert {name.partition(".")[0] for name in added} - sys.stdlib_module_names == {"xwindgen"}
    light = {"xwindgen", "xwindgen._version", "xwindgen.store", "xwindgen.store.kinds"}
    assert {name for name in added if "xwindgen" in name and "accessor" not in name} == light


@pytest.mark.parametrize("name", sorted({*xwindgen.__all__} - {"__version__"}))
def test_a_public_name_is_listed_and_found(name):
    found = getattr(xwindgen, name)
    assert name in dir(xwindgen)
    assert found.__name__.rpartition(".")[2] == name
    if isinstance(found, type):
        assert pickle.loads(pickle.dumps(found())) == found()


def test_an_unknown_name_is_refused():
    with pytest.raises(AttributeError, match="no attribute 'Regionals'"):
        _ = xwindgen.Regionals
