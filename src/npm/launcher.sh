#!/bin/sh
# The npm package's `waypost`: runs the source on the Bun that npm installed with it. It needs no install script, and
# `exec` keeps the process id, so signals arrive.
set -eu
root=$(dirname "$(readlink -f "$0")")
root=${root%/src/npm}

folder=$root
while :; do
  # Where the bun package is installed too, its install script has moved the executable.
  for bun in "$folder"/node_modules/@oven/bun-*/bin/bun "$folder/node_modules/bun/bin/bun.exe"; do
    if [ -x "$bun" ] && "$bun" --version >/dev/null 2>&1; then
      # Otherwise Bun would read .env and run a bunfig.toml preload from the working directory.
      exec "$bun" --no-env-file --config=/dev/null --no-install "$root/src/main.ts" "$@"
    fi
  done
  [ -n "$folder" ] || break
  folder=${folder%/*}
done
echo "waypost: no Bun was installed with this package; install it again without --omit=optional" >&2
exit 1
