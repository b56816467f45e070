#!/bin/sh
# Builds the Debian package into target/debian/, and prints its path.
# TRAPLINE names a binary to pack instead of building one.
set -eu
cd "$(dirname "$0")/.."
target=${CARGO_TARGET_DIR:-target}
if [ -z "${TRAPLINE:-}" ]; then
    cargo build --release --locked >&2
    TRAPLINE=$target/release/trapline
fi
version=$("$TRAPLINE" --version | cut -d' ' -f2)
architecture=$(dpkg --print-architecture)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root
umask 022

install -D -s "$TRAPLINE" "$root/usr/bin/trapline"
install -D -m 644 -t "$root/lib/systemd/system" systemd/*
"$TRAPLINE" manuals "$work/manuals"
install -D -m 644 -t "$root/usr/share/man/man1" "$work"/manuals/*.1
gzip -9n "$root"/usr/share/man/man1/*
install -D -m 644 "$work/manuals/trapline.bash" "$root/usr/share/bash-completion/completions/trapline"
install -D -m 644 -t "$root/usr/share/zsh/vendor-completions" "$work/manuals/_trapline"
install -D -m 644 -t "$root/usr/share/fish/vendor_completions.d" "$work/manuals/trapline.fish"
install -D -m 644 LICENSE "$root/usr/share/doc/trapline/copyright"
cp -R README.md docs rules samples templates "$root/usr/share/doc/trapline"

install -d "$root/DEBIAN"
for script in postinst prerm postrm; do
    install "packaging/debian/$script.sh" "$root/DEBIAN/$script"
done
libc=$(objdump -T "$TRAPLINE" | grep -o 'GLIBC_[0-9.]*' | sort -V | tail -n 1 | cut -d_ -f2)
sed -e "s/@VERSION@/$version/" -e "s/@ARCHITECTURE@/$architecture/" -e "s/@LIBC@/$libc/" \
    -e "s/@SIZE@/$(du -sk "$root" | cut -f1)/" packaging/debian/control >"$root/DEBIAN/control"

mkdir -p "$target/debian"
package=$target/debian/trapline_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zgzip --build "$root" "$package" >&2
realpath "$package"
