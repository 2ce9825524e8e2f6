#!/bin/sh
# usage: image-root.sh EXECUTABLE FOLDER
# Lays out the whole file system of the image: Waypost, the system libraries that it links to, and a data folder.
set -eu
install -D -m 755 "$1" "$2/usr/local/bin/waypost"
for library in $(ldd "$1" | grep -o '/[^ ]*'); do install -D -m 755 "$library" "$2$library"; done
install -d -m 755 "$2/etc" "$2/srv"
install -d -m 1777 "$2/tmp"
install -d -m 700 -o 65532 -g 65532 "$2/srv/waypost-data"
