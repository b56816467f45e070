#!/bin/sh
# Fuzzes the targets in fuzz/targets.rs with libFuzzer, on stable Rust. Needs a C++ compiler.
# usage: fuzz/run.sh [SECONDS [TARGET...]]     The default is 300 seconds for each, a core each.
# A find lands in target/fuzz/. Mend its cause, and keep it in fuzz/seeds/TARGET/.
set -eu
cd "$(dirname "$0")/.."
seconds=${1:-300}
[ $# -eq 0 ] || shift
[ $# -gt 0 ] || for seeds in fuzz/seeds/*; do set -- "$@" "${seeds##*/}"; done
target=${CARGO_TARGET_DIR:-target}
work=$target/fuzz
mkdir -p "$work"

cargo rustc --locked --release --features libfuzzer-sys --bin trapline -- --cfg fuzzing -A dead_code \
    -C debug-assertions -C overflow-checks -C codegen-units=1 -C passes=sancov-module \
    -C llvm-args=-sanitizer-coverage-level=4 -C llvm-args=-sanitizer-coverage-inline-8bit-counters \
    -C llvm-args=-sanitizer-coverage-pc-table -C llvm-args=-sanitizer-coverage-trace-compares
# Moved, so that nobody takes it for the product.
mv "$target/release/trapline" "$work/fuzzer"

# shellcheck disable=SC2016 # expanded by the inner shell
printf '%s\n' "$@" | xargs -P "$(nproc)" -I NAME sh -c '
    mkdir -p "$1/$3"
    FUZZ_TARGET=$3 "$1/fuzzer" -max_total_time="$2" -max_len=8192 -timeout=5 -dict=fuzz/words.dict \
        -artifact_prefix="$1/$3-" "$1/$3" "fuzz/seeds/$3" >"$1/$3.log" 2>&1
    status=$?
    echo "$3: $(tail -n 1 "$1/$3.log")"
    exit $status' sh "$work" "$seconds" NAME
