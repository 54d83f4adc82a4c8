//! Lines that are not plain Modbus RTU.

use std::net::Ipv4Addr;

use bus2mqtt_sim::Line;
use bus2mqtt_sim::bhm::Module;
use bus2mqtt_sim::modbus::{Slave, Table, TcpServer};

use super::{Client, free_port, until};
use crate::machine::Machine;

#[tokio::test]
async fn a_bhm_light_is_reached_at_the_address_that_it_was_given() {
    let line = Line::new(Some(9600));
    let light = line.attach(Module::example_light(0x1234_5678));
    let machine = Machine::new();
    machine.broker.go_down();
    machine.plug("/line", line.transport());
    let port = free_port();
    let configuration = format!(
        "[bus.house]\nport = '/line'\nprotocol = 'bhm'\nshare = '127.0.0.1:{port}'\n\
         share_writes = true\n[device.lamp]\nbus = 'house'\nserial = '12345678'\n\
         entity.light.max_on = '1h'"
    );
    let gateway = machine.start(&configuration).await;
    until("the lamp is online", || gateway.hub().device("lamp").unwrap().is_online()).await;

    let unit = light.with(|light| light.address());
    let mut client = Client::connect(Ipv4Addr::LOCALHOST, port).await;
    let on_at_80 = [unit, 6, 0, 0x60, 1, 80];
    assert_eq!(client.ask(&on_at_80).await, on_at_80);
    assert_eq!(client.ask(&[unit, 6, 0, 0x60, 1, 101]).await, [unit, 0x86, 3]);
    // It has a max_on, so nothing but its output can be written.
    assert_eq!(client.ask(&[unit, 6, 0, 0x61, 0, 1]).await, [unit, 0x86, 4]);
    assert_eq!(client.ask(&[unit, 16, 0, 0x60, 0, 2, 4, 0, 0, 0, 1]).await, [unit, 0x90, 4]);
    assert_eq!(client.ask(&[unit, 3, 0, 0x60, 0, 1]).await, [unit, 3, 2, 1, 80]);
    assert_eq!(client.ask(&[0xFA, 3, 0, 0, 0, 1]).await, [0xFA, 0x83, 10]);
}

#[tokio::test]
async fn a_modbus_tcp_server_is_shared_with_its_unit_0_and_its_own_exceptions() {
    let line = Line::new(None).over_tcp();
    let _server = line.attach(TcpServer::new([
        Slave::new(0).with(Table::Holding, 0, &[50]),
        Slave::new(255).with(Table::Input, 8, &[10]),
    ]));
    let machine = Machine::new();
    machine.broker.go_down();
    machine.plug("tcp://127.0.0.1:502", line.transport());
    let port = free_port();
    let configuration = format!(
        "[bus.converter]\nport = 'tcp://127.0.0.1:502'\nprotocol = 'modbus-tcp'\n\
         share = '127.0.0.1:{port}'\nshare_writes = true\n\
         [device.tank]\nbus = 'converter'\naddress = 0\nregister.level.address = 0"
    );
    let gateway = machine.start(&configuration).await;
    until("the tank is online", || gateway.hub().device("tank").unwrap().is_online()).await;

    let mut client = Client::connect(Ipv4Addr::LOCALHOST, port).await;
    assert_eq!(client.ask(&[0, 6, 0, 0, 0, 3]).await, [0, 0x86, 10]);
    assert_eq!(client.ask(&[0, 3, 0, 0, 0, 1]).await, [0, 3, 2, 0, 50]);
    assert_eq!(client.ask(&[255, 4, 0, 8, 0, 1]).await, [255, 4, 2, 0, 10]);
    assert_eq!(client.ask(&[9, 3, 0, 0, 0, 1]).await, [9, 0x83, 11]);
}
