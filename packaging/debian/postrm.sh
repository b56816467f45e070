#!/bin/sh
set -e
if [ "$1" = purge ]; then
    rm -rf /etc/trapline /var/lib/trapline /var/spool/postfix/trapline
fi
if [ -d /run/systemd/system ]; then
    systemctl daemon-reload
fi
