#!/bin/sh
# Run the given command; "demo", "reconstruct" and the like are short for "eit-dolfinx demo" and so on.
if [ $# -gt 0 ] && eit-dolfinx "$1" --help >/dev/null 2>&1; then
    set -- eit-dolfinx "$@"
fi
[ -w . ] || echo "This user cannot write to $PWD. Start the container with --user \"\$(id -u):\$(id -g)\"." >&2
exec "$@"
