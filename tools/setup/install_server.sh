#!/usr/bin/env bash
# Usage, as root on Debian 12: install_server.sh FOLDER
# Installs the server's package from the folder of tools/package, with a user and a folder for maps.
set -euo pipefail

apt-get update -qq
# The serial OpenBLAS keeps apt from choosing the reference BLAS for Ceres.
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
  "$(realpath "$1"/voxhub_*.deb)" libopenblas0-serial
rm -rf /var/lib/apt/lists/*
id voxhub &>/dev/null || useradd --system --user-group --home-dir /var/lib/voxhub voxhub
install -d -o voxhub -g voxhub /var/lib/voxhub
