#!/bin/sh
# Builds the container image localhost/trapline from this machine's binary, its C library and its
# certificates, so no base image is needed. ENGINE=docker uses Docker in place of Podman.
# TRAPLINE names a binary to pack instead of building one.
set -eu
cd "$(dirname "$0")/.."
if [ -z "${TRAPLINE:-}" ]; then
    cargo build --release --locked >&2
    TRAPLINE=${CARGO_TARGET_DIR:-target}/release/trapline
fi
context=$(mktemp -d)
trap 'rm -rf "$context"' EXIT
umask 022

install -D -s "$TRAPLINE" "$context/root/usr/bin/trapline"
for library in $(ldd "$TRAPLINE" | grep -o '/[^ ]*'); do
    install -D "$library" "$context/root$library"
done
install -D -m 644 /etc/ssl/certs/ca-certificates.crt "$context/root/etc/ssl/certs/ca-certificates.crt"
# SQLite sorts a dump's index in /tmp.
install -d -m 1777 "$context/root/tmp"
install -d "$context/root/etc/trapline" "$context/state"

# Podman keeps a health check only in Docker's image format.
BUILDAH_FORMAT=docker "${ENGINE:-podman}" build --tag localhost/trapline --file packaging/Containerfile "$context"
