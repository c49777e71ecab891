#!/usr/bin/env bash
# Build a wheel, install it with no extras, and use it away from the checkout.
set -euo pipefail
folder=$1
python -m build --outdir "$folder/dist" . >/dev/null
python3 -m venv "$folder/venv"
cd "$folder"
venv/bin/pip install --quiet dist/*.whl
venv/bin/xwindgen demo 2>&1 | tee demo.log
if grep -qi warning demo.log; then
  echo "The demo printed a warning" >&2
  exit 1
fi
venv/bin/python -c "
import pathlib, xarray, xwindgen
assert pathlib.Path(xwindgen.__file__).with_name('py.typed').exists()
xarray.open_zarr('xwindgen-demo/model.zarr').to_netcdf('model.nc')
"
venv/bin/xwindgen simulate model.nc --output from-netcdf.zarr --periods 100
