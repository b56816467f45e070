#!/bin/sh
# In the demo's folder: replies to the latest challenge, as its recipient would.
set -eu
cd "$(dirname "$0")"
challenge=$(grep -l '^Subject: Delisting' outbox/*.eml 2>/dev/null | tail -n 1)
[ -n "$challenge" ] || { echo 'There is no challenge yet: cp requests/please-delist delist/new/' >&2; exit 1; }
{
    sed -n -e 's/^To:/From:/p' -e 's/^Subject:/Subject: Re:/p' "$challenge"
    printf '\r\nconfirm\r\n'
} >delist/tmp/reply
mv delist/tmp/reply delist/new/
echo 'Replied with "confirm".'
