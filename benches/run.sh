#!/bin/sh
# Measures trapline beside rbldnsd, NSD and smtp-sink on loopback, and prints the tables of
# docs/performance.md. Needs Debian, root and two idle cores; takes about half an hour after the build.
# Arguments choose parts: queries, intake, peers, following, scale, growth, year, soak. Without any, all but soak run.
set -eu
cd "$(dirname "$0")/.."
tests/install-packages.sh dnsperf dovecot-lmtpd libfaketime nsd postfix rbldnsd time unbound util-linux
PATH=$PATH:/usr/sbin cargo bench --locked --bench speed -- "$@"
