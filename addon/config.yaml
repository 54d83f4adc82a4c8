# There is no `image` yet, so the Supervisor builds one, from the folder that ./prepare makes.
name: bus2mqtt
version: "0.1.0"
slug: bus2mqtt
description: Puts Modbus and other serial devices into Home Assistant
arch:
  - aarch64
  - amd64
stage: experimental

# Before Home Assistant itself, so that limits and interlocks do not wait for it.
startup: services
init: false
# Seconds to stop. Switching timed outputs off and storing the state can take more than the usual 10.
timeout: 30
# Not /ready: a restart brings back neither a broker nor an adapter.
watchdog: http://[HOST]:[PORT:8099]/health

uart: true
services:
  - mqtt:need
map:
  - type: app_config
    read_only: true

ingress: true
ingress_port: 8099
panel_title: bus2mqtt
panel_icon: mdi:serial-port
panel_admin: true
# Closed until the user gives it a number.
ports:
  8099/tcp: null
ports_description:
  8099/tcp: The API and metrics. They need a token in config.toml.

options:
  log_level: info
schema:
  log_level: list(error|warn|info|debug|trace)
