# shellcheck shell=bash
# What the packaging tests share: counting checks, waiting, cleaning up, and talking to a broker.
set -uo pipefail

work=$(mktemp -d)
passed=0 failed=0
# The options of mosquitto_pub and mosquitto_sub that reach the broker.
broker=()

# A test that has more to undo defines its own.
clean_up() { :; }

finish() {
    local status=$? job
    clean_up
    for job in $(jobs -p); do stop "$job"; done
    rm -rf --one-file-system "$work"
    ((status == 0 && passed > 0 || failed > 0)) || failed=1
    echo "$passed passed, $failed failed"
    exit $((failed > 0))
}
trap finish EXIT
trap 'exit 1' INT TERM

# check SENTENCE COMMAND...: any command in it that fails, fails it. Only then is its output shown.
check() {
    local sentence=$1
    shift
    (
        set -Ee
        trap 'echo "failed: $BASH_COMMAND"' ERR
        "$@"
    ) >"$work/output" 2>&1
    # shellcheck disable=SC2181 # as the condition of an `if`, it would run without `set -e`
    if (($? == 0)); then
        echo "ok    $sentence"
        passed=$((passed + 1))
    else
        echo "FAIL  $sentence"
        tail -40 "$work/output" | sed 's/^/      /'
        failed=$((failed + 1))
    fi
}

# A check without which the rest make no sense.
must() {
    local before=$failed
    check "$@"
    ((failed == before)) || exit 1
}

# Runs a test that counts for itself, and takes its checks for ours.
include() {
    local more_passed more_failed
    "$@" 2>&1 | tee "$work/included" | grep --line-buffered -vE '^[0-9]+ passed, '
    read -r more_passed _ more_failed _ < <(grep -E '^[0-9]+ passed, ' "$work/included" || echo 0 - 1 -)
    passed=$((passed + more_passed)) failed=$((failed + more_failed))
}

eventually() {
    local deadline=$((SECONDS + 90))
    until "$@" >"$work/attempt" 2>&1; do
        ((SECONDS < deadline)) || { cat "$work/attempt" && return 1; }
        sleep 0.3
    done
}

fails() {
    ! "$@"
}

# prints TEXT COMMAND...: it prints exactly that.
prints() {
    local got
    got=$("${@:2}")
    [[ $got == "$1" ]] || { echo "expected \"$1\", got \"$got\"" && return 1; }
}

# mentions PATTERN COMMAND...: whatever its exit status.
mentions() {
    local got
    got=$("${@:2}" 2>&1) || true
    grep -qE -- "$1" <<<"$got" || { echo "no \"$1\" in: $got" && return 1; }
}

# Ends a background job of ours, with its exit status.
stop() {
    kill "$1" 2>/dev/null
    wait "$1"
}

free_port() {
    perl -MIO::Socket::INET -e 'print IO::Socket::INET->new(Listen => 1, LocalAddr => "127.0.0.1")->sockport'
}

# retains TOPIC PAYLOAD
retains() {
    eventually prints "$2" mosquitto_sub "${broker[@]}" -t "$1" -C 1 -W 3
}

# switches ID/DEVICE ENTITY: off and on again, each time as the device confirms it.
switches() {
    local value
    retains "${1%/*}/bridge/availability" online
    retains "$1/availability" online
    for value in OFF ON; do
        mosquitto_pub "${broker[@]}" -q 1 -t "$1/$2/set" -m $value
        retains "$1/$2" $value
    done
}

# Starts Mosquitto on a free port, and sets $broker and $broker_url.
start_broker() {
    local port
    port=$(free_port)
    PATH=$PATH:/usr/sbin mosquitto -p "$port" >"$work/mosquitto.log" 2>&1 &
    # shellcheck disable=SC2034 # for the caller
    broker=(-h 127.0.0.1 -p "$port") broker_url=mqtt://127.0.0.1:$port
}

adapter=/dev/serial/by-id/usb-test-if00-port0

# Plugs in an adapter with a relay board behind it, all relays off, and sets $board to its job.
# Only for a system of our own, since it writes to /dev. The arguments are a bus2mqtt binary, and the
# port's group if it is not dialout.
plug() {
    mkdir -p "${adapter%/*}"
    "$1" simulate rly8 --port $adapter >"$work/board.log" 2>&1 &
    board=$!
    # As udev would.
    eventually chgrp "${2:-dialout}" $adapter && chmod 660 $adapter
}

unplug() {
    stop "$board"
    rm -f $adapter
}

# A bus for a node of each kind of port: ttyS, ttyACM, ttyUSB, ttyAMA, and a major that is not known in
# advance, as ttySC's. No device has the minor 250, so an open that is allowed finds nothing there.
majors=(4 166 188 204 60)
absent_buses() {
    local major
    for major in "${majors[@]}"; do
        printf '[bus.major_%s]\nport = "/dev/major_%s"\nprotocol = "rly8"\n' "$major" "$major"
    done
}

# opens_reach_drivers COMMAND...: makes those nodes, and asks the command for the gateway's health.
opens_reach_drivers() {
    local major
    for major in "${majors[@]}"; do
        mknod -m 660 "/dev/major_$major" c "$major" 250
        chgrp dialout "/dev/major_$major"
    done
    for major in "${majors[@]}"; do
        eventually mentions "^bus major_$major .*No such device" "$@"
    done
}
