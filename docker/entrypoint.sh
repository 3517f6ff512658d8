#!/bin/sh
# Run the given command; "demo", "reconstruct" and the like are short for "eit-dolfinx demo" and so on.
case "${1:-}" in
    demo | simulate | reconstruct | check | case | -*) set -- eit-dolfinx "$@" ;;
esac
[ -w . ] || echo "This user cannot write to $PWD. Start the container with --user \"\$(id -u):\$(id -g)\"." >&2
exec "$@"
