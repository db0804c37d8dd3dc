#!/usr/bin/env bash
# Builds .venv with the pinned packages, or brings it up to date. PYTHON names an interpreter.
set -euo pipefail
cd "$(dirname "$0")/.."

UV_VERSION=0.13.15
STAMP=.venv/cryofem-setup

fail() {
    printf 'setup: %s\n' "$@" >&2
    exit 1
}

is_recent() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

# The pins are tested on 3.12, so it comes first. A pyenv shim on the PATH may exist and not work.
candidates() {
    if [[ -n ${PYTHON:-} ]]; then
        echo "$PYTHON"
        return
    fi
    local pyenv_root version
    pyenv_root=$(pyenv root 2>/dev/null || echo "${PYENV_ROOT:-$HOME/.pyenv}")
    for version in 3.12 3.13 3.14; do
        type -aP "python$version" || true
        printf '%s\n' "$pyenv_root"/versions/"$version"*/bin/python
    done
    type -aP python3 python || true
    uv python find --system '>=3.12' 2>/dev/null || true
}

create_venv() {
    local python found=
    while read -r python; do
        is_recent "$python" || continue
        found=$python
        if "$python" -m venv --clear .venv >/dev/null 2>&1 ||
            uv venv --quiet --clear --seed --python "$python" .venv 2>/dev/null; then
            echo "setup: building .venv with $("$python" --version)"
            return
        fi
        rm -rf .venv
    done < <(candidates)
    [[ -z $found ]] || fail "$found cannot create .venv. Is this folder writable?" \
        "On Debian and Ubuntu it needs: sudo apt-get install python3-venv"
    fail "${PYTHON:+PYTHON=$PYTHON is not usable: }cryofem needs Python 3.12 or later." \
        "Install it (uv python install 3.12, or pyenv install 3.12), or set PYTHON to its path."
}

install_packages() {
    local pip=(.venv/bin/python -m pip install --quiet --disable-pip-version-check)
    local packages=(--requirement requirements.txt --no-deps --editable .)
    echo "setup: installing the packages in requirements.txt"
    [[ -x .venv/bin/pip ]] || .venv/bin/python -m ensurepip --default-pip >/dev/null
    # uv is much faster, but does not read pip's configuration, which a mirror may depend on.
    { "${pip[@]}" "uv==$UV_VERSION" &&
        .venv/bin/uv pip install --quiet --python .venv --compile-bytecode "${packages[@]}"; } ||
        "${pip[@]}" "${packages[@]}" ||
        fail "the packages could not be installed; see the messages above."
}

[[ $(uname -sm) == "Linux x86_64" ]] ||
    fail "the DOLFINx wheel needs Linux on x86-64. See docs/install.md for other systems."

# A virtual environment holds absolute paths, so it does not survive a move.
wanted="$(pwd -P)"$'\n'"$(cat requirements.txt pyproject.toml scripts/setup.sh | cksum)"
if ! is_recent .venv/bin/python || [[ -f $STAMP && $(head -n 1 $STAMP) != "$(pwd -P)" ]]; then
    create_venv
fi
if ! [[ -f $STAMP && $(cat $STAMP) == "$wanted" ]]; then
    pwd -P >$STAMP
    install_packages
    echo "$wanted" >$STAMP
fi
.venv/bin/python scripts/check_system.py
