# Sourced by the other scripts: install sarfocus with the extras in $1 into .venv, and use it.
cd "$(dirname "${BASH_SOURCE[0]}")/.."

if [ ! -x .venv/bin/pip ]; then
    python=${PYTHON:-python3}
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "sarfocus needs Python 3.11 or later; set PYTHON to one" >&2
        exit 1
    fi
    "$python" -m venv .venv
fi

installed=".venv/installed-${1:-base}"
if ! cmp -s pyproject.toml "$installed"; then
    echo "Installing sarfocus into .venv" >&2
    .venv/bin/pip install --quiet --disable-pip-version-check --editable ".${1:+[$1]}"
    cp pyproject.toml "$installed"
fi
export NO_MKDOCS_2_WARNING=1 # it is pinned below 2
export PATH="$PWD/.venv/bin:$PATH"
