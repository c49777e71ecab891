#!/usr/bin/env bash
# Everything that must pass before a change lands, in a fresh virtual environment.
set -euo pipefail
cd "$(dirname "$0")/.."
checkout=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export NUMBA_CACHE_DIR=$scratch/numba

python3 -m venv "$scratch/venv"
# shellcheck disable=SC1091
source "$scratch/venv/bin/activate"
pip install --quiet --editable ".[dev]"

ruff check .
ruff format --check .
mypy
lint-imports

# Read from the README, so that the two cannot drift apart.
test_command=$(grep -m1 '^pip install .*pytest' README.md)
bash -c "$test_command"
pytest -n 2 -m slow

bash ci/docs.sh "$scratch/manual"
bash ci/wheel.sh "$scratch/wheel"
bash ci/lowest.sh "$scratch/lowest"

# Only now, because xarray and pandas work differently beside some of what these bring in.
pip install --quiet --editable ".[examples]"
mkdir "$scratch/examples"
for example in "$checkout"/examples/*.py; do
  echo "Running ${example##*/}"
  (cd "$scratch/examples" && python "$example")
done
