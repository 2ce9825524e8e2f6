#!/bin/sh
# npm runs this before it packs the checkout or a git clone, and after it installs there. It builds dist/library.
set -eu

install_in() {
  folder=$1
  shift
  env -u npm_config_allow_scripts npm ci --prefix "$folder" --global=false --no-dry-run --no-audit --no-fund "$@" >&2
}

# For `npm install --global git+…`, npm prepares the clone with a nested install that inherits --global. That swaps the
# folder being installed for a link to the clone, which is about to be deleted. Put the folder back, with its content.
installed=${npm_config_global_prefix:-}/lib/node_modules/waypost
if [ -n "${_PACOTE_NO_PREPARE_:-}" ] && [ -L "$installed" ] && [ "$(readlink -f "$installed")" = "$(pwd -P)" ]; then
  rm "$installed"
  mkdir -p "$installed"
  install_in . --include=dev
  cp package.json package-lock.json "$installed"
  npm_config_include= install_in "$installed" --omit=dev --include=optional --ignore-scripts
  rm "$installed/package-lock.json"
elif [ -x node_modules/.bin/tsc ]; then
  bun build.ts library
elif [ "${npm_command:-}" = pack ] || [ "${npm_config_global:-}" = true ]; then
  # This runs the script again, with the tools in place.
  install_in . --include=dev
fi
