#!/usr/bin/env bash
# Install as a user would, with no extras, and work away from the checkout.
set -euo pipefail
checkout=$PWD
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
xwindgen.sample().isel(latitude=[0, 1], longitude=[0, 1]).to_netcdf('era5_sample.nc')
"

# The same from a git URL, and with it the README's example.
venv/bin/pip install --quiet --force-reinstall --no-deps "git+file://$checkout"
venv/bin/xwindgen simulate model.nc --output from-netcdf.zarr --periods 100
awk '/^```python/ { inside = 1; next } inside && /^```/ { exit } inside' "$checkout/README.md" >readme.py
venv/bin/python readme.py
test -f wind.zarr/zarr.json
