//! Scheduling on half-duplex lines behind real kinds of adapters: devices that die together, dead
//! ones that return, stalled adapters, and BHM devices that wait for silence.

use std::collections::HashMap;
use std::time::Duration;

use bus2mqtt_codec::Direction;
use bus2mqtt_model::{Availability, Change};
use bus2mqtt_sim::bhm::Module;
use bus2mqtt_sim::modbus::{Slave, Table};
use bus2mqtt_sim::{Adapter, Attached, Line};
use tokio::time::Instant;

use crate::rig::{Rig, pass, within};

const SECOND: Duration = Duration::from_secs(1);

fn rs485(baud: u32, adapter: Adapter) -> Line {
    Line::new(Some(baud)).half_duplex(adapter).recording()
}

fn bus_table(protocol: &str, keys: &str) -> String {
    format!("[bus.line]\nport = \"/line\"\nprotocol = \"{protocol}\"\n{keys}\n")
}

/// Attaches Modbus meters `d1`, `d2`…, each read with one request, and returns their configuration.
fn meters(line: &Line, count: u8, registers: u16, keys: &str) -> (String, Vec<Attached<Slave>>) {
    let mut toml = bus_table("modbus", keys);
    let mut meters = Vec::new();
    for unit in 1..=count {
        toml += &format!("[device.d{unit}]\nbus = \"line\"\naddress = {unit}\n");
        for address in 0..registers {
            toml += &format!("register.r{address}.address = {address}\n");
        }
        let values = vec![7; registers.into()];
        meters.push(line.attach(Slave::new(unit).with(Table::Holding, 0, &values)));
    }
    (toml, meters)
}

/// The same for BHM devices that have their addresses already.
fn modules(line: &Line, count: u8, model: &str, code: u8) -> (String, Vec<Attached<Module>>) {
    let mut toml = bus_table("bhm", "");
    let mut modules = Vec::new();
    for unit in 1..=count {
        toml += &format!("[device.d{unit}]\nbus = \"line\"\naddress = {unit}\nmodel = {model:?}\n");
        let module = Module::new(unit.into(), code, unit);
        modules.push(line.attach(module.with_quirks(|quirks| quirks.never_registers = true)));
    }
    (toml, modules)
}

fn count_online(rig: &Rig, count: u8) -> usize {
    (1..=count).filter(|unit| rig.is_online(&format!("d{unit}"))).count()
}

/// The longest time between two replies of any of the first four devices, from `since` until now.
fn longest_wait_of_the_living(line: &Line, since: Instant) -> Duration {
    let mut last_reply: HashMap<u8, Instant> = (1..=4).map(|unit| (unit, since)).collect();
    let mut longest = Duration::ZERO;
    for frame in line.transcript() {
        if frame.direction == Direction::Received
            && let Some(last) = last_reply.get_mut(&frame.bytes[0])
        {
            longest = longest.max(frame.at - *last);
            *last = frame.at;
        }
    }
    last_reply.values().map(Instant::elapsed).fold(longest, Duration::max)
}

/// Cuts the power of all but the first four of `count` devices, and watches for two minutes.
async fn check_outage(toml: &str, line: &Line, count: u8, cut_power: impl FnOnce()) {
    let rig = Rig::start(toml, line);
    within(30_000, || count_online(&rig, count) == usize::from(count)).await;
    pass(12_000).await;
    line.transcript();
    cut_power();
    let cut_at = Instant::now();
    while count_online(&rig, count) > 4 && cut_at.elapsed() < 120 * SECOND {
        pass(250).await;
    }
    let until_offline = cut_at.elapsed();
    // This takes in the first full timeouts, which are due after a minute.
    tokio::time::sleep_until(cut_at + 90 * SECOND).await;
    let longest_wait = longest_wait_of_the_living(line, cut_at);
    println!("{count} devices: waited {longest_wait:.1?}, offline after {until_offline:.1?}");
    assert!(longest_wait <= 8 * SECOND && until_offline <= 45 * SECOND);
    assert_eq!((count_online(&rig, 4), line.collisions()), (4, 0));
}

#[tokio::test(start_paused = true)]
async fn when_most_bhm_sensors_die_together_the_rest_wait_8_s_and_the_dead_are_offline_in_45_s() {
    for (count, adapter) in
        [(68, Adapter::Fifo), (108, Adapter::Direct), (108, Adapter::LatencyTimer)]
    {
        let line = rs485(9600, adapter);
        let (toml, sensors) = modules(&line, count, "co2", 0x02);
        let cut_power = || sensors[4..].iter().for_each(|sensor| sensor.set_powered(false));
        check_outage(&toml, &line, count, cut_power).await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_same_holds_for_modbus_meters_behind_a_tcp_server() {
    let line = rs485(9600, Adapter::TcpServer);
    let (toml, meters) = meters(&line, 108, 4, "");
    let cut_power = || meters[4..].iter().for_each(|meter| meter.set_powered(false));
    check_outage(&toml, &line, 108, cut_power).await;
}

#[tokio::test(start_paused = true)]
async fn devices_that_are_dead_from_the_start_do_not_keep_the_living_waiting() {
    let line = rs485(9600, Adapter::Fifo);
    let (toml, meters) = meters(&line, 68, 4, "");
    meters[..64].iter().for_each(|meter| meter.set_powered(false));
    let rig = Rig::start(&toml, &line);
    within(8000, || count_online(&rig, 68) == 4).await;
}

#[tokio::test(start_paused = true)]
async fn slow_devices_behind_a_few_dead_ones_are_found_at_the_start() {
    let line = rs485(9600, Adapter::Fifo);
    let (toml, meters) = meters(&line, 16, 4, "");
    meters[..4].iter().for_each(|meter| meter.set_powered(false));
    meters[4..].iter().for_each(|meter| meter.set_delay(Duration::from_millis(150)));
    let rig = Rig::start(&toml, &line);
    within(5000, || count_online(&rig, 16) == 12).await;
    assert_eq!(line.collisions(), 0);
}

#[tokio::test(start_paused = true)]
async fn each_of_many_dead_devices_gets_its_turn_to_be_slow() {
    let line = rs485(9600, Adapter::Fifo);
    let (toml, meters) = meters(&line, 24, 1, "poll = \"1ms\"");
    meters[2..].iter().for_each(|meter| meter.set_powered(false));
    let rig = Rig::start(&toml, &line);
    pass(20_000).await;
    meters[23].set_delay(Duration::from_millis(400));
    meters[23].set_powered(true);
    // 22 full timeouts, in a tenth of the time.
    within(120_000, || rig.is_online("d24")).await;
}

#[tokio::test(start_paused = true)]
async fn a_dead_meter_is_back_within_15_s_on_a_full_line_and_is_never_talked_over() {
    for (baud, adapter) in [
        (2400, Adapter::Fifo),
        (2400, Adapter::UsbPacket),
        (2400, Adapter::TcpServer),
        (9600, Adapter::TcpServer),
        (9600, Adapter::LatencyTimer),
    ] {
        for was_ever_heard in [true, false] {
            let line = rs485(baud, adapter);
            let (toml, meters) = meters(&line, 4, 30, &format!("baud = {baud}\npoll = \"1ms\""));
            meters[3].set_powered(was_ever_heard);
            let rig = Rig::start(&toml, &line);
            pass(5000).await;
            meters[3].set_powered(false);
            pass(35_000).await;
            assert!(!rig.is_online("d4"));

            let collisions_before = line.collisions();
            meters[3].set_powered(true);
            let powered_at = Instant::now();
            within(15_000, || rig.is_online("d4")).await;
            println!("{baud} baud, {adapter:?}: back after {:.1?}", powered_at.elapsed());
            assert_eq!((collisions_before, line.collisions()), (0, 0), "{baud} {adapter:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_takes_longer_on_the_wire_than_the_timeout_is_waited_for() {
    for adapter in Adapter::ALL {
        let line = rs485(1200, adapter);
        let (toml, _meters) = meters(&line, 2, 30, "baud = 1200\ntimeout = \"200ms\"");
        let rig = Rig::start(&toml, &line);
        pass(10_000).await;
        let faults = (rig.status().timeouts, line.collisions());
        assert_eq!((count_online(&rig, 2), faults), (2, (0, 0)), "{adapter:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn with_4_of_16_dead_the_living_get_92_percent_of_the_polls() {
    let line = rs485(9600, Adapter::Direct);
    let (toml, meters) = meters(&line, 16, 4, "poll = \"1ms\"");
    let rig = Rig::start(&toml, &line);
    let replies_in_two_minutes = async || {
        let before = rig.status().exchanges;
        pass(120_000).await;
        (rig.status().exchanges - before) as f64
    };
    let ceiling = replies_in_two_minutes().await;
    meters[12..].iter().for_each(|meter| meter.set_powered(false));
    pass(30_000).await;
    let share = replies_in_two_minutes().await / ceiling;
    println!("{share:.3} of the polls");
    assert!(share >= 0.92);
}

#[tokio::test(start_paused = true)]
async fn a_stalled_adapter_is_opened_again_within_30_s_whatever_the_protocol() {
    for protocol in bus2mqtt_drivers::PROTOCOLS {
        let Some(baud) = protocol.line().baud else { continue };
        let name = protocol.name();
        let line = Line::new(Some(baud));
        let example = bus2mqtt_sim::main_example(name).unwrap();
        let output = example.output;
        let example = example.build(None);
        let toml = bus_table(name, "") + &example.device_table("d1", "line");
        line.attach(example.device);
        let rig = Rig::start(&toml, &line);
        pass(100_000).await;
        assert_eq!((rig.is_online("d1"), line.times_opened()), (true, 1), "{name}");
        if let Some(output) = output {
            rig.set(&format!("d1/{}", output.entity), output.payloads[0]).await.unwrap();
        }

        line.hang_adapter();
        pass(30_000).await;
        assert_eq!(line.times_opened(), 2, "{name}");
        pass(60_000).await;
        assert_eq!((rig.is_online("d1"), line.times_opened()), (true, 2), "{name}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_line_that_stays_silent_is_opened_every_30_s_and_the_reason_names_the_adapter() {
    let line = rs485(9600, Adapter::UsbPacket);
    let (toml, meters) = meters(&line, 3, 1, "");
    let rig = Rig::start(&toml, &line);
    pass(5000).await;
    meters.iter().for_each(|meter| meter.set_powered(false));
    within(30_000, || line.times_opened() == 2).await;
    pass(10_000).await;
    let availability = rig.device("d1").availability();
    assert!(matches!(availability, Availability::Offline(it) if it.contains("unplug the adapter")));

    let mut changes = rig.hub.watch();
    for _ in 0..20 {
        let before = line.times_opened();
        pass(30_000).await;
        assert!(line.times_opened() <= before + 1 && rig.status().open);
    }
    assert!(line.times_opened() >= 20);
    while let Some(change) = changes.try_next() {
        assert!(!matches!(change, Change::Availability(_)), "{change:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_port_stays_open_while_one_device_answers_or_a_seldom_poll_is_lost() {
    let line = rs485(9600, Adapter::UsbPacket);
    let (toml, meters) = meters(&line, 2, 1, "poll = \"1min\"");
    let _rig = Rig::start(&toml, &line);
    pass(59_000).await;
    line.set_faults(|faults| faults.lose_request = 1.0);
    pass(2500).await;
    line.set_faults(|faults| faults.lose_request = 0.0);
    pass(120_000).await;
    assert_eq!(line.times_opened(), 1);

    // Until the other's next poll, this looks like a stall.
    meters[1].set_powered(false);
    pass(150_000).await;
    let times_opened = line.times_opened();
    pass(600_000).await;
    assert_eq!(line.times_opened(), times_opened);
}

#[tokio::test(start_paused = true)]
async fn a_stalled_adapter_is_opened_again_on_a_bhm_line_that_has_no_device_yet() {
    let line = rs485(9600, Adapter::UsbPacket);
    let rig = Rig::start(&bus_table("bhm", ""), &line);
    pass(1000).await;
    line.hang_adapter();
    line.attach(Module::example_sht30(0x77));
    within(65_000, || rig.is_online("bhm_00000077")).await;
}

#[tokio::test(start_paused = true)]
async fn a_stalled_adapter_is_opened_again_while_no_bps_module_has_been_found() {
    let line = rs485(9600, Adapter::UsbPacket);
    let _rig = Rig::start(&bus_table("bps", ""), &line);
    pass(1000).await;
    line.hang_adapter();
    within(30_000, || line.times_opened() == 2).await;
}

#[tokio::test(start_paused = true)]
async fn among_50_stations_three_quarters_of_the_registrations_get_through() {
    const NEWCOMERS: u32 = 20;
    for adapter in Adapter::ALL {
        let line = rs485(9600, adapter);
        let (toml, _stations) = modules(&line, 50, "station", 0x41);
        let rig = Rig::start(&toml, &line);
        pass(10_000).await;
        let mut registered = 0;
        for id in 0x100..0x100 + NEWCOMERS {
            let listens_for = Duration::from_millis(16);
            let newcomer =
                Module::new(id, 0x41, 0xF0).with_quirks(|it| it.listens_for = listens_for);
            let newcomer = line.attach(newcomer);
            pass(3000).await;
            registered += u32::from(newcomer.with(|it| it.is_registered()));
        }
        println!("{adapter:?}: {registered} of {NEWCOMERS}");
        assert!(registered * 4 >= NEWCOMERS * 3);
        assert_eq!(count_online(&rig, 50), 50);
    }
}

#[tokio::test(start_paused = true)]
async fn the_silences_of_a_full_bhm_line_take_under_a_tenth_of_its_time() {
    let line = rs485(9600, Adapter::Direct);
    let (toml, _stations) = modules(&line, 50, "station", 0x41);
    let _rig = Rig::start(&toml, &line);
    pass(10_000).await;
    line.transcript();
    pass(20_000).await;
    let requests = line.transcript().into_iter().filter(|it| it.direction == Direction::Sent);
    let sent_at: Vec<_> = requests.map(|frame| frame.at).collect();
    let exchange = sent_at.windows(2).map(|pair| pair[1] - pair[0]).min().unwrap();
    let polling = exchange * sent_at.len() as u32;
    println!("{polling:.2?} of 20 s");
    assert!((18 * SECOND..19 * SECOND).contains(&polling));
}
