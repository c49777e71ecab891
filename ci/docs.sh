#!/usr/bin/env bash
# Build the manual into the given folder, with warnings as errors, and run its code blocks.
set -euo pipefail
cd "$(dirname "$0")/.."
site=${1:-build/manual}

sphinx-build --quiet --fresh-env --fail-on-warning --nitpicky docs "$site"
if grep -rE --include='*.html' '<(script|img|link)[^>]*(src|href)="(https?:)?//' "$site"; then
  echo "These pages would need a network to show" >&2
  exit 1
fi
python ci/blocks.py --jobs 2
