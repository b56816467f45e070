#!/bin/sh
# Runs the tests that need real servers, installing Debian's packages where they are missing.
# Needs root, as Postfix does. Arguments go to the test runner, to select tests.
set -eu
cd "$(dirname "$0")/.."
tests/install-packages.sh bind9 bind9-dnsutils chromium knot libfaketime nsd openssl postfix rbldnsd unbound
PATH=$PATH:/usr/sbin cargo test --locked --test blackbox -- --ignored "$@"
