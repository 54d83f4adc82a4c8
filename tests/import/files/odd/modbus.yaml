# Legal in Home Assistant, and awkward for the gateway.
- name: "2"
  type: rtuovertcp
  host: 127.0.0.1
  port: 502
  timeout: 100
  message_wait_milliseconds: 5000
  sensors:
    - {name: 温度, address: 65535, slave: 255, scale: -1.0e-7, precision: 20, scan_interval: 3600}
    - {name: Serial, address: 4, slave: 0, data_type: string, count: 3, swap: byte, device_class: enum}
    - {name: refresh, address: 2, data_type: float32, nan_value: 0xFFFFFFFF, state_class: total}
    - {name: Wide, address: 2, data_type: uint64, nan_value: "FFFFFFFFFFFFFFFF", unit_of_measurement: kWh}
    - {name: Mixed, address: 0, data_type: custom, count: 2, structure: "<bBh", nan_value: 128}
  switches:
    - {name: Toggle, address: 1, write_type: coil, command_on: 1, command_off: 1}
    - {name: Inverted, address: 2, write_type: coil, command_on: 0, command_off: 1, verify: {delay: 90}}
    - {name: Crossed, address: 3, write_type: coil, verify: {state_on: 0, state_off: 1}}
    - {name: Apart, address: 4, write_type: coil, verify: {input_type: input}, scan_interval: 0}
    - {name: Running, address: 12, verify: , device_class: outlet}
    - {name: Five, address: 40, command_on: 5, verify: {input_type: coil}}
    - {name: All on, slave: 0, address: 1, command_on: 2, verify: }
    - {name: All off, slave: 0, address: 1, command_on: 3}
  fans:
    - {name: Running, address: 12, verify: }
  climates:
    - {name: Zone 1, address: 10, target_temp_register: 11, hvac_onoff_register: 12, temperature_unit: F}
    - {name: Zone 2, address: 13, target_temp_register: 11, hvac_onoff_coil: 3, temperature_unit: F}
    - {name: Zone 4, address: 41, target_temp_register: 42, hvac_onoff_register: 43, hvac_on_value: 0, hvac_off_value: 1}
    - {name: Zone 5, slave: 0, address: 41, target_temp_register: 42, hvac_onoff_register: 43, hvac_on_value: 0, hvac_off_value: 1}
    - name: Zone 6
      address: 44
      target_temp_register: 45
      hvac_onoff_register: 46
      hvac_mode_register: {address: 46, values: {state_heat: 2, state_cool: 3}}
    - name: Zone 3
      address: 20
      data_type: float32
      target_temp_register: [22, 24, 22, 22, 26, 22, 22]
      hvac_action_register: {address: 30, input_type: input, values: {action_idle: [0, 1], action_heating: 2}}
      hvac_mode_register: {address: 31, values: {state_off: 0}}
- {name: "2_1", type: tcp, host: 127.0.0.1, port: 503, switches: [{name: Relay, slave: 0, address: 0}]}
- {name: Empty, type: tcp, host: 127.0.0.1, port: 504}
