"""Writes 42 to a slave's last holding register, and then keeps reading all its tables and one register that it lacks."""

import sys
import time

from pymodbus.client import ModbusSerialClient

port = sys.argv[1]
unit, bit_count, last = map(int, sys.argv[2:])
client = ModbusSerialClient(port, baudrate=9600, timeout=2)
client.connect()
client.write_register(last, 42, device_id=unit)
print("ready", flush=True)
while True:
    client.read_coils(0, count=bit_count, device_id=unit)
    client.read_discrete_inputs(0, count=bit_count, device_id=unit)
    client.read_holding_registers(0, count=last + 1, device_id=unit)
    client.read_input_registers(0, count=last + 1, device_id=unit)
    client.read_holding_registers(5000, count=1, device_id=unit)
    time.sleep(0.2)
