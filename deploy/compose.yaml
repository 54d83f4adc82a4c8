# Mosquitto and the gateway, and with `--profile homeassistant` Home Assistant too.
# Copy example.env to .env and fill it in, then: docker compose up --build --detach
name: bus2mqtt

x-logging: &logging
  driver: local # rotates, so that it cannot fill an SD card

services:
  gateway:
    image: ${GATEWAY_IMAGE:-bus2mqtt}
    pull_policy: never
    build:
      context: ..
      args: [RUST_IMAGE]
    # Not unless-stopped: after a reload by signal, Docker would leave it down at the next boot.
    restart: always
    # Switching timed outputs off takes up to 12 s.
    stop_grace_period: 30s
    # No depends_on: limits and interlocks must run even if the broker does not start.
    environment:
      BUS2MQTT_MQTT_URL: mqtt://mosquitto:1883
      BUS2MQTT_MQTT_USERNAME: bus2mqtt
      BUS2MQTT_MQTT_PASSWORD: ${MQTT_PASSWORD:?set it in .env, as in example.env}
      BUS2MQTT_HTTP_LISTEN: 0.0.0.0:8480
      BUS2MQTT_HTTP_TOKEN: ${HTTP_TOKEN:?set it in .env, as in example.env}
    ports: ["${HTTP_PORT:-127.0.0.1:8480}:8480"]
    volumes:
      - ${CONFIG_DIR:-../config}:/etc/bus2mqtt:ro
      - state:/var/lib/bus2mqtt
      - /etc/localtime:/etc/localtime:ro
      # `devices:` copies a node once, so a replugged adapter would be lost. With the host's /dev
      # it comes back, and the groups below decide which devices open, as they do on the host.
      - /dev:/dev:ro
    device_cgroup_rules: ["c *:* rw"]
    # By number, so that neither group needs to exist. The leading 0 lets both be the same number,
    # which Compose would refuse as a duplicate.
    group_add: ["${DIALOUT_GID:-20}", "0${PLUGDEV_GID:-46}"]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging: *logging

  mosquitto:
    image: ${MOSQUITTO_IMAGE:-eclipse-mosquitto:2}
    restart: unless-stopped
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?set it in .env, as in example.env}
    command:
      - sh
      - -ec
      - |
        rm -f /mosquitto/data/passwords
        mosquitto_passwd -b -c /mosquitto/data/passwords bus2mqtt "$$MQTT_PASSWORD"
        chown -R mosquitto:mosquitto /mosquitto/data
        exec mosquitto -c /etc/mosquitto.conf
    ports: ["${MQTT_PORT:-127.0.0.1:1883}:1883"]
    volumes:
      - ./mosquitto.conf:/etc/mosquitto.conf:ro
      - mosquitto:/mosquitto/data
    logging: *logging

  homeassistant:
    profiles: [homeassistant]
    image: ${HOMEASSISTANT_IMAGE:-homeassistant/home-assistant:stable}
    restart: unless-stopped
    depends_on: [mosquitto]
    ports: ["${HOMEASSISTANT_PORT:-8123}:8123"]
    volumes:
      - homeassistant:/config
      - /etc/localtime:/etc/localtime:ro
    logging: *logging

volumes:
  state:
  mosquitto:
  homeassistant:
