#!/bin/sh
# Makes every end of the monitor heard that nobody asked for, and spaces out the restarts of one that
# keeps failing. It is no Python, as it must work when that is what is broken.
#
# usage: sh restarts.sh wait              before each start
#        sh restarts.sh announce COMMAND  after each end; COMMAND tells the wearer, or fails
set -u

state=$RUNTIME_DIRECTORY/failures
steady=300 longest=3600
failures=0 started=0
if [ -f "$state" ]; then read -r failures started <"$state"; fi

uptime() { cut -d . -f 1 /proc/uptime; }

allow_seconds() { systemd-notify "EXTEND_TIMEOUT_USEC=${1}000000"; }

was_asked_to_stop() {
    if jobs=$(systemctl list-jobs --no-legend wakeband.service); then
        echo "$jobs" | grep -Eq ' (stop|restart) '
    else
        [ "${SERVICE_RESULT-}" = success ]
    fi
}

# Three falling notes on every card, as square waves, after 2 s to wake a speaker.
last_resort() {
    for card in $(aplay -l | sed -n 's/^card [0-9]*: \([^ ]*\).*/\1/p' | sort -u); do
        {
            yes | head -c 16000 | tr 'y\n' '\200\200'
            for wave in 00000001111111 000000000111111111 00000000000111111111111; do
                yes $wave | head -c 4800 | tr '01\n' '\040\340\200'
            done
        } 2>/dev/null | timeout 15 aplay -q -t raw -f U8 -r 8000 -D "sysdefault:CARD=$card" &
    done
    wait
}

case $1 in
wait)
    if [ "$failures" -gt 2 ]; then
        pause=$((failures > 9 ? longest : 30 << (failures - 3)))
        echo "The monitor has failed $failures times in a row. It starts again in $pause s." >&2
        allow_seconds $((pause + 60))
        sleep $pause
    fi
    echo "$failures $(uptime)" >"$state"
    ;;
announce)
    shift
    if ! was_asked_to_stop; then
        if [ $(($(uptime) - started)) -ge $steady ]; then failures=0; fi
        echo "$((failures + 1)) $(uptime)" >"$state"
        allow_seconds 90
        timeout -s KILL 60 "$@" || last_resort
    fi
    # A restart by hand, even during the announcement, is not kept waiting.
    if was_asked_to_stop; then rm -f "$state"; fi
    ;;
esac
