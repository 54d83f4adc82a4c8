//! A start applies no release from state that may be out of date.

use std::collections::BTreeSet;

use bus2mqtt_model::ErrorCode;

use crate::disk::DiskFault;
use crate::fixture::{Running, Site, on_leak, one_poll, pass};

/// Holds the first relay off during a leak, and then switches it on.
fn heater_rule() -> String {
    on_leak("to = \"OFF\", when_offline = false, release = \"ON\"")
}

/// How a gateway ends before the next one starts.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Ending {
    Stop,
    Crash,
    StopAndReboot,
    PowerCut,
}

impl Ending {
    const ALL: [Self; 4] = [Self::Stop, Self::Crash, Self::StopAndReboot, Self::PowerCut];
}

async fn end(gateway: Running, site: &Site, ending: Ending) {
    match ending {
        Ending::Stop | Ending::StopAndReboot => gateway.stop().await,
        Ending::Crash | Ending::PowerCut => drop(gateway),
    }
    if matches!(ending, Ending::StopAndReboot | Ending::PowerCut) {
        site.machine.reboot();
    }
}

#[tokio::test(start_paused = true)]
async fn a_release_that_the_user_has_undone_is_not_repeated_and_no_seq_is_used_twice() {
    for fault in [DiskFault::ReadOnly, DiskFault::Hanging] {
        for (ending, fault_at_start) in Ending::ALL
            .into_iter()
            .flat_map(|ending| [(ending, DiskFault::None), (ending, DiskFault::ReadOnly)])
        {
            let site = Site::new();
            site.set_leak(true);
            let gateway = site.start(&heater_rule()).await;
            site.machine.disk.set_fault(fault);
            site.set_leak(false);
            pass(5000).await;
            assert!(site.is_on());
            gateway.set("OFF").await.unwrap();
            let used: BTreeSet<u64> = gateway.all_events().iter().map(|event| event.seq).collect();
            assert_eq!(used.len(), 2);
            end(gateway, &site, ending).await;

            site.machine.disk.set_fault(fault_at_start);
            let gateway = site.start(&heater_rule()).await;
            pass(30_000).await;
            let case = format!("{fault:?}, then {fault_at_start:?}; {ending:?}");
            assert!(!site.is_on(), "{case}");
            let cleared = gateway.all_events().pop().unwrap();
            assert_eq!(cleared.details["withheld"], "ON", "{case}");
            assert!(!used.contains(&cleared.seq), "{case}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn with_a_sound_disk_only_a_power_cut_withholds_the_release() {
    for ending in Ending::ALL {
        let site = Site::new();
        site.set_leak(true);
        end(site.start(&heater_rule()).await, &site, ending).await;
        site.set_leak(false);
        let _gateway = site.start(&heater_rule()).await;
        one_poll().await;
        assert_eq!(site.is_on(), ending != Ending::PowerCut, "{ending:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn after_a_power_cut_a_rule_holds_and_releases_once_its_source_has_tripped_it_again() {
    let site = Site::new();
    site.set_leak(true);
    end(site.start(&heater_rule()).await, &site, Ending::PowerCut).await;
    site.tank.set_powered(false);
    let gateway = site.start(&heater_rule()).await;
    assert_eq!(gateway.set("ON").await, Err(ErrorCode::Interlock));
    site.tank.set_powered(true);
    pass(7000).await;
    site.set_leak(false);
    one_poll().await;
    assert!(site.is_on());
}

#[tokio::test(start_paused = true)]
async fn outdated_state_stays_so_through_a_second_restart() {
    let site = Site::new();
    site.set_leak(true);
    end(site.start(&heater_rule()).await, &site, Ending::PowerCut).await;
    site.tank.set_powered(false);
    site.start(&heater_rule()).await.stop().await;
    site.set_leak(false);
    site.tank.set_powered(true);
    let _gateway = site.start(&heater_rule()).await;
    pass(5000).await;
    assert!(!site.is_on());
}

#[tokio::test(start_paused = true)]
async fn a_disk_that_stays_read_only_does_not_repeat_a_release_at_each_boot() {
    let site = Site::new();
    site.set_leak(true);
    end(site.start(&heater_rule()).await, &site, Ending::StopAndReboot).await;
    site.set_leak(false);
    site.machine.disk.set_fault(DiskFault::ReadOnly);
    let _gateway = site.start(&heater_rule()).await;
    pass(5000).await;
    assert!(!site.is_on());
}
