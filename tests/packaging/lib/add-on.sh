# shellcheck shell=bash disable=SC2154 # the variables of checks.sh
# The add-on's image against a mock Supervisor, for inside/containers. Everything is on the engine's
# own loopback, and the image's real Supervisor and proxy are replaced in every run.

add_on_image=local/bus2mqtt-add-on

# Built as the Supervisor does, from the add-on's folder alone. The build stage comes from the cache.
add_on_builds() {
    /src/addon/prepare "$work/add-on"
    docker build --build-arg RUST_IMAGE --build-arg BUILD_VERSION=1.2.3 --build-arg BUILD_ARCH=amd64 \
        --tag $add_on_image "$work/add-on"
    prints '{"io.hass.arch":"amd64","io.hass.type":"app","io.hass.version":"1.2.3"}' \
        docker image inspect --format '{{json .Config.Labels}}' $add_on_image
}

# mock_supervisor PORT BROKER_PORT
mock_supervisor() {
    # shellcheck disable=SC2016 # Perl's variables
    exec perl -MIO::Socket::INET -e '
        my $server = IO::Socket::INET->new(Listen => 5, LocalAddr => "127.0.0.1:$ARGV[0]") or die $!;
        my $body = qq({"result":"ok","data":{"host":"localhost","port":$ARGV[1],"ssl":false}});
        $/ = "\r\n\r\n";
        while (my $client = $server->accept) {
            my $is_allowed = <$client> =~ m{^GET /services/mqtt .*^authorization: Bearer mock\r$}msi;
            print $client $is_allowed ? "HTTP/1.0 200 OK\r\n\r\n$body" : "HTTP/1.0 401 Unauthorized\r\n\r\n";
        }' "$@"
}

# ask_from ADDRESS PATH: prints the add-on's answer to a client at that address.
ask_from() {
    # shellcheck disable=SC2016 # Perl's variables
    perl -MIO::Socket::INET -e '
        my $server = IO::Socket::INET->new(LocalAddr => $ARGV[0], PeerAddr => "127.0.0.1:8099") or die $!;
        print $server "GET $ARGV[1] HTTP/1.0\r\nHost: homeassistant.test\r\n\r\n";
        print <$server>' "$@"
}

# add_on_starts SUPERVISOR_PORT BROKER_PORT
add_on_starts() {
    mkdir -m 755 "$work/add-on-data" "$work/add-on-config"
    echo '{"log_level": "info"}' >"$work/add-on-data/options.json"
    printf '[bus.shed]\nport = "%s"\nprotocol = "rly8"\n' "$adapter" >"$work/add-on-config/config.toml"
    docker run --detach --name add-on-broker --network host "$MOSQUITTO_IMAGE" mosquitto -p "$2"
    docker run --detach --name add-on --network host --env SUPERVISOR_TOKEN=mock --env TZ=Europe/Berlin \
        --volume /dev:/dev:ro --volume "$work/add-on-data:/data" --volume "$work/add-on-config:/config:ro" \
        $add_on_image --supervisor "http://127.0.0.1:$1" --ingress-peer 127.0.0.2
    switches bus2mqtt/shed relay_1
}

add_on_admits_only_the_proxy() {
    mentions '"shed"' ask_from 127.0.0.2 /api/devices
    mentions '403 Forbidden' ask_from 127.0.0.3 /api/devices
    mentions '200 OK' ask_from 127.0.0.3 /health
}

add_on_ends_a_timed_run() {
    docker exec add-on bus2mqtt set shed relay_2 ON --for 1h
    retains bus2mqtt/shed/relay_2 ON
    docker stop --time 30 add-on
    prints 0 docker inspect --format '{{.State.ExitCode}}' add-on
    retains bus2mqtt/shed/relay_2 OFF
    test -s "$work/add-on-data/rules.json"
}

# Needs a plugged adapter.
check_add_on() {
    local supervisor_port broker_port
    supervisor_port=$(free_port)
    broker_port=$(free_port)
    mock_supervisor "$supervisor_port" "$broker_port" &
    # shellcheck disable=SC2034 # for checks.sh
    broker=(-h 127.0.0.1 -p "$broker_port")
    must "the add-on's image builds from its own folder, with its labels" add_on_builds
    check "it finds the broker, and switches a relay" add_on_starts "$supervisor_port" "$broker_port"
    check "it admits the proxy, and gives others only /health" add_on_admits_only_the_proxy
    check "its client commands work, and a stop ends a timed run and leaves state in /data" add_on_ends_a_timed_run
    docker rm --force --volumes add-on add-on-broker >/dev/null
}
