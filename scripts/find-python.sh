#!/bin/sh
# Print the path of a Python >= 3.12 that runs and can make a virtual environment.

candidates() {
    if [ -n "${PYTHON:-}" ]; then
        echo "$PYTHON"
        return
    fi
    printf '%s\n' python3 python3.13 python3.12 python3.14 python
    printf '%s\n' "${PYENV_ROOT:-$HOME/.pyenv}"/versions/*/bin/python
    command -v pyenv >/dev/null && printf '%s\n' "$(pyenv root)"/versions/*/bin/python
    command -v uv >/dev/null && uv python find --system '>=3.12' 2>/dev/null
}

# Each is tried, since a name on PATH may be a shim with nothing behind it.
found=$(candidates | while IFS= read -r python; do
    "$python" -c 'import sys, ensurepip, venv; assert sys.version_info >= (3, 12); print(sys.executable)' \
        </dev/null 2>/dev/null && break
done)

if [ -z "$found" ]; then
    echo "eit-dolfinx needs Python 3.12 or newer with venv, and found none${PYTHON:+ at $PYTHON}." >&2
    echo "Debian 13, Ubuntu 24.04: apt install python3-venv python3-dev gcc" >&2
    echo "Elsewhere: uv python install 3.13, or pyenv install 3.13. PYTHON=/path/to/python names one." >&2
    exit 1
fi
echo "$found"
