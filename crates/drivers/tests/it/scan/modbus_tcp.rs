//! Telling Modbus TCP from RTU over TCP.

use bus2mqtt_sim::Device;
use bus2mqtt_sim::modbus::{Exception, Slave, TcpServer};

use super::bench::{Bench, only};

fn behind_tcp(device: impl Device) -> Bench {
    let mut bench = Bench::new(115_200);
    bench.is_network = true;
    bench.attach(device);
    bench
}

#[tokio::test(start_paused = true)]
async fn the_devices_behind_a_converter_are_found_with_their_templates() {
    for missing_unit in [Some(Exception::GATEWAY_TARGET), Some(Exception::DEVICE_FAILURE), None] {
        let mut server = TcpServer::new([Slave::example_meter(3), Slave::example_sensor(77)]);
        server.missing_unit = missing_unit;
        let bench = behind_tcp(server);
        let scanned = bench.scan().await;
        let toml = bench.assert_works(&scanned, &["modbus-tcp_3", "modbus-tcp_77"]).await;
        assert!(toml.contains("protocol = \"modbus-tcp\"\n") && !toml.contains("baud"), "{toml}");
        assert!(toml.contains("sdm120") && toml.contains("xy-md02"), "{toml}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_device_that_ignores_the_unit_is_listed_once() {
    let mut server = TcpServer::new([Slave::example_sensor(9)]);
    server.ignores_unit = true;
    let bench = behind_tcp(server);
    bench.assert_works(&bench.scan().await, &["modbus-tcp_1"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_converter_that_passes_bytes_through_is_found_as_rtu_with_or_without_an_echo() {
    for echo in [false, true] {
        let bench = behind_tcp(Slave::example_sensor(1));
        bench.line.set_faults(|faults| faults.echo = echo);
        let toml = bench.assert_works(&bench.scan().await, &["modbus_1"]).await;
        assert!(toml.contains("protocol = \"modbus\"\n"), "{toml}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_unlikely_unit_behind_a_silent_converter_is_found_as_the_advice_says() {
    let mut server = TcpServer::new([Slave::example_sensor(77)]);
    server.missing_unit = None;
    let bench = behind_tcp(server);
    assert!(
        bench.scan().await.diagnosis().contains("the protocol modbus-tcp (--protocol modbus-tcp)")
    );
    let scanned = bench.scan_with(|scope| scope.protocols = only("modbus-tcp")).await;
    bench.assert_works(&scanned, &["modbus-tcp_77"]).await;
}
