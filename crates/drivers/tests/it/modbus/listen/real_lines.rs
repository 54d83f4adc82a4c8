//! A simulated master and its slave on a half-duplex line, behind each kind of adapter.

use std::time::Duration;

use bus2mqtt_codec_modbus::Table;
use bus2mqtt_sim::modbus::Slave;
use bus2mqtt_sim::{Adapter, Faults, Line, Master};

use super::{Bench, config};
use crate::rig::pass;

const REGISTERS: &str = "[device.dev.register]
    a = { address = 0 }
    b = { address = 50 }
    c = { address = 224, table = 'input' }
    d = { address = 0, table = 'coil' }";
const TRUE_VALUES: [(&str, &str); 4] = [("a", "230"), ("b", "9999"), ("c", "7"), ("d", "ON")];

async fn start(line: Line, baud: u32) -> Bench {
    let mut coils = [0; 24];
    coils[0] = 1;
    coils[16] = 1;
    let slave = Slave::new(1).with(Table::Holding, 0, &[230]).with(Table::Holding, 50, &[9999]);
    line.attach(slave.with(Table::Input, 100, &[7; 125]).with(Table::Coil, 0, &coils));
    let master = Master::new(Duration::from_secs(2))
        .with_timeout(Duration::from_millis(200 + 2_550_000 / u64::from(baud)))
        .reading(1, Table::Holding, 0, 1)
        .reading(1, Table::Holding, 50, 1)
        .reading(1, Table::Input, 100, 125)
        .reading(1, Table::Coil, 0, 24);
    line.attach_master(master);
    let toml = config(REGISTERS).replacen("port", &format!("baud = {baud}\nport"), 1);
    Bench::start_on(&toml, line).await
}

#[tokio::test(start_paused = true)]
async fn every_read_is_heard_behind_every_adapter_at_every_speed() {
    for adapter in Adapter::ALL {
        for baud in [2400, 9600, 115_200] {
            let bench = start(Line::new(Some(baud)).half_duplex(adapter), baud).await;
            pass(19_800).await;
            assert_eq!(bench.values("a b c d"), "230 9999 7 ON", "{adapter:?} {baud}");
            let status = bench.rig.status();
            let counts = (status.exchanges, status.bad_frames, status.bytes_sent);
            assert_eq!(counts, (40, 0, 0), "{adapter:?} {baud}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_bad_line_gives_no_false_value_and_the_true_ones_return() {
    for (seed, adapter) in (1..).zip(Adapter::ALL) {
        let bench = start(Line::new(Some(9600)).half_duplex(adapter).seeded(seed), 9600).await;
        bench.line.set_faults(|faults| {
            faults.stray = 0.3;
            faults.noise = 0.05;
            faults.split = 0.2;
            faults.flip = 0.05;
            faults.truncate = 0.05;
            faults.lose_reply = 0.05;
            faults.late = 0.05;
            faults.late_by = 400..900;
        });
        // Ten minutes. A false value would stay until the next round.
        for _ in 0..1200 {
            pass(500).await;
            for (entity, true_value) in TRUE_VALUES {
                let shown = bench.values(entity);
                assert!(
                    [true_value, "-", "None"].contains(&&*shown),
                    "{adapter:?} {entity} {shown}"
                );
            }
        }
        let status = bench.rig.status();
        assert!(status.exchanges > 400 && status.timeouts > 50, "{adapter:?} {status:?}");
        bench.line.set_faults(|faults| *faults = Faults::default());
        pass(6000).await;
        assert_eq!(bench.values("a b c d"), "230 9999 7 ON", "{adapter:?}");
    }
}
