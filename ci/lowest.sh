#!/usr/bin/env bash
# Run the fast tests on the lowest version of each dependency that pyproject.toml allows.
set -euo pipefail
folder=$1
python3 -m venv "$folder"
python3 - >"$folder/lowest.txt" <<'PYTHON'
import re, tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
for requirement in project["dependencies"] + project["optional-dependencies"].get("vine", []):
    print(re.sub(r"\[.*\]", "", requirement).split(",")[0].replace(">=", "=="))
PYTHON
"$folder/bin/pip" install --quiet --constraint "$folder/lowest.txt" --editable ".[test]"
# Old libraries warn about each other, which is not this package's doing.
env -u XWINDGEN_DATA NUMBA_CACHE_DIR="$folder/numba" "$folder/bin/python" -m pytest -n 2 -W ignore \
  tests/kernels tests/records tests/margins tests/engine/to_zarr tests/models/parts/test_refining.py \
  tests/models/covariates/test_departures.py tests/models/per_site/periodic/test_margin.py \
  tests/store/test_model_format.py -m "not slow or outside" -k "not kill and not together"
