#!/usr/bin/env bash
# Installs the clone that holds this file into a Debian 13 image, as root.
set -euo pipefail
cd "$(dirname "$0")/.."

export DEBIAN_FRONTEND=noninteractive UV_NO_CACHE=1 PIP_NO_CACHE_DIR=1
apt-get -qq update
xargs apt-get -qq install -y --no-install-recommends ca-certificates <scripts/debian-packages.txt
rm -rf /var/lib/apt/lists/*
make setup
.venv/bin/python -m compileall -q cryofem meshes forms kernels solvers files models experiments
chmod -R a+rX .
