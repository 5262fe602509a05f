#!/usr/bin/env bash
# Install whichever of the system's tools for the tests are missing, on Debian or Ubuntu.
set -euo pipefail

has() { command -v "$1" >/dev/null; }

missing=()
has make || missing+=(make)
has git || missing+=(git)
has chromium || has google-chrome || missing+=(chromium fonts-dejavu-core fonts-liberation)
python3 -c 'import ensurepip' 2>/dev/null || missing+=(python3-venv)
Rscript -e 'library(lme4)' &>/dev/null || missing+=(r-cran-lme4)

if ((${#missing[@]})); then
    apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
    ((EUID == 0)) || apt=(sudo "${apt[@]}")
    echo "Installing ${missing[*]}"
    "${apt[@]}" update
    "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null
fi
