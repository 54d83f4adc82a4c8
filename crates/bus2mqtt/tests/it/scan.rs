//! Short scans by the real binary, whose output is then run.

use std::path::Path;
use std::process::Command;

use bus2mqtt_sim::{Line, bhm, modbus, rly8};
use rustix::fs::{Mode, OFlags};

use crate::harness::{Ended, Site, bus2mqtt, finish};
use crate::simulate::Simulator;

fn command(site: &Site, arguments: &str) -> Command {
    let mut command = bus2mqtt();
    command.arg("scan").args(arguments.split_whitespace()).current_dir(site.path(""));
    command
}

async fn scan(site: &Site, arguments: &str) -> Ended {
    finish(&mut command(site, arguments)).await
}

#[tokio::test]
async fn a_mixed_line_on_a_pty_is_found_and_runs_as_printed() {
    let (site, line) = (Site::new().await, Line::new(Some(9600)));
    line.attach(bhm::Module::example_sht30(0x1234_5678));
    line.attach(modbus::Slave::example_sensor(0x90));
    line.attach(rly8::Board::example(1));
    line.set_faults(|faults| faults.echo = true);
    site.plug("line", &line);
    let ended = scan(&site, "line --protocol bhm,modbus,rly8 --address 1-2,0x90").await;
    assert_eq!(ended.code, Some(0), "{ended:?}");
    assert!(ended.stdout.contains(&format!("port = {:?}", site.path("line"))), "{ended:?}");
    assert!(ended.stdout.contains("\nbaud = 9600\n") && ended.stderr.contains('%'), "{ended:?}");
    assert_eq!(ended.stdout.matches("\nbus = ").count(), 3, "{ended:?}");

    std::fs::write(site.path("found.toml"), &ended.stdout).unwrap();
    let checked = finish(bus2mqtt().args(["check", "--config"]).arg(site.path("found.toml"))).await;
    assert_eq!(checked.code, Some(0), "{checked:?}");
    site.configure(&ended.stdout);
    let gateway = site.start().await;
    site.mqtt.expect("gw/bhm_12345678/temperature", "23.5").await;
    site.mqtt.expect("gw/modbus_144/input_1", "215").await;
    site.mqtt.expect("gw/rly8_1/relay_1", "OFF").await;

    let busy = scan(&site, &format!("line --url {}", gateway.http)).await;
    assert_eq!((busy.code, busy.stdout.as_str()), (Some(1), ""), "{}", gateway.log());
    assert!(busy.stderr.contains("held by another program: "), "{busy:?}");
    assert!(busy.stderr.contains("\"bus2mqtt\" (process") && busy.stderr.contains("monitor"));
    assert!(busy.stderr.contains("`setup = true` under [http]"), "{busy:?}");
}

#[tokio::test]
async fn what_simulate_serves_is_found_with_no_flags() {
    let site = Site::new().await;
    let _gas = Simulator::start(&site, "bh4p --port gas").await;
    let board = Simulator::start(&site, "rly8-json --port tcp://127.0.0.1:0").await;
    let address = board.tables.split('"').nth(1).unwrap();
    let (gas, relays) = tokio::join!(scan(&site, "gas"), scan(&site, address));
    assert!(gas.stdout.contains("\nbaud = 115200\n"), "{gas:?}");
    site.configure(&format!("{}{}", gas.stdout, relays.stdout));
    let _gateway = site.start().await;
    site.mqtt.expect("gw/bh4p/alarm", "OFF").await;
    site.mqtt.expect("gw/rly8-json/relay_8", "OFF").await;
}

#[tokio::test]
async fn the_rate_of_a_port_reads_the_same_by_either_interface() {
    let site = Site::new().await;
    site.plug("line", &Line::new(None));
    // Each ends at its first rate: as opened, as changed back to, and one that has no constant.
    for (rates, last, constant) in [
        ("19200", 19_200, libc::B19200),
        ("1200,19200", 1200, libc::B1200),
        ("14400,19200", 14_400, libc::BOTHER),
    ] {
        scan(&site, &format!("line --protocol bh4p --baud {rates}")).await;
        let port = rustix::fs::open(site.path("line"), OFlags::NOCTTY, Mode::empty()).unwrap();
        let settings = rustix::termios::tcgetattr(port).unwrap();
        assert_eq!(settings.control_modes.bits() & libc::CBAUD, constant, "{rates}");
        assert_eq!((settings.input_speed(), settings.output_speed()), (last, last));
    }
}

#[tokio::test]
async fn an_empty_line_fails_with_what_was_seen() {
    let (site, line) = (Site::new().await, Line::new(None));
    site.plug("line", &line);
    let ended = scan(&site, "line --time 1s").await;
    assert_eq!((ended.code, ended.stdout.as_str()), (Some(1), ""));
    assert!(ended.stderr.contains("only silence"), "{ended:?}");
}

#[tokio::test]
async fn the_output_file_is_written_on_success_only_and_replaces_nothing() {
    let (site, line) = (Site::new().await, Line::new(Some(9600)).recording());
    site.plug("line", &line);
    let files = || std::fs::read_dir(site.path("")).unwrap().count();
    let files_before = files();
    let ended = scan(&site, "line --time 1s --output found.toml").await;
    assert_eq!((ended.code, files()), (Some(1), files_before), "{ended:?}");

    line.attach(modbus::Slave::example_meter(1));
    let arguments = "line --protocol modbus --address 1 --output found.toml";
    let ended = scan(&site, arguments).await;
    assert_eq!((ended.code, ended.stdout.as_str(), files()), (Some(0), "", files_before + 1));
    assert!(ended.stderr.contains("fits the template sdm120, and also sdm230"), "{ended:?}");
    let written = std::fs::read_to_string(site.path("found.toml")).unwrap();
    assert!(written.contains("\ntemplate = \"sdm120\"\n"), "{written}");

    let printed = scan(&site, "line --protocol modbus --address 1 --output -").await;
    assert_eq!((printed.stdout.as_str(), files()), (written.as_str(), files_before + 1));

    line.transcript();
    let ended = scan(&site, arguments).await;
    assert!(ended.code == Some(2) && ended.stderr.contains("exists already"), "{ended:?}");
    let ended = scan(&site, "line --output missing/found.toml").await;
    assert!(ended.code == Some(1) && ended.stderr.contains("cannot write"), "{ended:?}");
    assert!(ended.stderr.contains("the folder missing does not exist"), "{ended:?}");
    assert_eq!(std::fs::read_to_string(site.path("found.toml")).unwrap(), written);
    assert!(line.sent().is_empty());
}

#[tokio::test]
async fn bad_usage_and_a_missing_port_are_refused_with_the_cause() {
    let site = Site::new().await;
    for (arguments, code, cause) in [
        ("missing", 1, "does not exist; plug the adapter in"),
        ("a --protocol modbs", 2, "did you mean `modbus`?"),
        ("a --address 9-3", 2, "the lower address first"),
        ("a --address 256", 2, "an address is 0 to 255"),
        ("a --protocol bps --address 20", 2, "bps has the addresses 1-14"),
        ("a --protocol rly8-json", 2, "runs over TCP only"),
        ("a --time 5", 2, "has no unit"),
        ("--baud 9600", 2, "<PORT>"),
    ] {
        let ended = scan(&site, arguments).await;
        assert_eq!((ended.code, ended.stdout.as_str()), (Some(code), ""), "{ended:?}");
        assert!(ended.stderr.contains(cause), "{ended:?}");
    }
}

#[tokio::test]
async fn with_no_port_it_lists_those_that_exist_or_says_that_there_are_none() {
    let ended = finish(bus2mqtt().arg("scan")).await;
    assert_eq!(ended.code, Some(0), "{ended:?}");
    assert_eq!(ended.stdout.is_empty(), ended.stderr.contains("There are no serial ports"));
    let mut names = ended.stdout.lines().skip(1).map(|row| row.split(' ').next().unwrap());
    assert!(names.all(|name| Path::new(name).exists()), "{ended:?}");
}
