use tokio::time::{Instant, timeout};

use super::*;
use crate::disk::DiskFault;
use crate::fixture::FOR_10S;

const FAN: &str = "[control.fan]\noutput = 'pumps/relay_1'\nduring = '00:00-24:00'\n";

#[tokio::test(start_paused = true)]
async fn a_crash_at_any_moment_keeps_each_change_that_was_answered() {
    let mut outcomes = Vec::new();
    for millis in 0..20 {
        let site = site();
        let mut gateway = start(&site, "").await;
        let sending = gateway.send(change(add_pumps()));
        let was_answered = timeout(Duration::from_millis(millis), sending).await.is_ok();
        drop(gateway);
        outcomes.push((was_answered, start(&site, "").await.has("pumps")));
    }
    outcomes.dedup();
    assert_eq!(outcomes, [(false, false), (false, true), (true, true)]);
}

#[tokio::test(start_paused = true)]
async fn a_failing_disk_refuses_a_change_and_holds_up_neither_rules_nor_reloads() {
    for (fault, cause) in [
        (DiskFault::ReadOnly, "Make the disk writable"),
        (DiskFault::Broken, "Check the path and the disk"),
        (DiskFault::Hanging, "does not answer"),
    ] {
        let site = site();
        site.machine.disk.put(FILE, PUMPS);
        let mut gateway = start(&site, TANK).await;
        gateway.set(FOR_10S).await.unwrap();
        site.machine.disk.set_fault(fault);
        let add_rule = json!({"interlocks": {"leak": leak()}});
        gateway.refused(add_rule.clone(), Reason::Unavailable, cause).await;
        gateway.hang_up(source(&TANK.replace("device.tank", "device.vat"))).await;
        assert!(gateway.has("vat") && gateway.has("pumps"), "{fault:?}");
        gateway.hang_up(source(TANK)).await;
        gateway.serve(1000).await;
        assert!(!site.is_on());

        site.machine.disk.set_fault(DiskFault::None);
        gateway.serve(2000).await;
        assert_eq!(site.machine.disk.file(FILE).unwrap(), PUMPS);
        gateway.patch(add_rule).await;
    }
}

/// Sends a change, and has the disk hang once its write has begun.
async fn change_while_the_disk_begins_to_hang(
    site: &Site,
    gateway: &mut Running,
) -> tokio::task::JoinHandle<Result<Changed, Refusal>> {
    gateway.serve(5000).await;
    let editor = gateway.gateway.backend().editor.clone();
    let sending = tokio::spawn(async move { editor.change(change(add_pumps())).await });
    gateway.serve(2).await;
    assert!(site.machine.disk.is_writing());
    site.machine.disk.set_fault(DiskFault::Hanging);
    sending
}

#[tokio::test(start_paused = true)]
async fn a_write_that_ends_after_its_refusal_is_undone() {
    let site = site();
    let mut gateway = start(&site, "").await;
    let sending = change_while_the_disk_begins_to_hang(&site, &mut gateway).await;
    assert_eq!(gateway.during(sending).await.unwrap().unwrap_err().reason, Reason::Unavailable);
    site.machine.disk.set_fault(DiskFault::None);
    gateway.serve(1000).await;
    assert_eq!(site.machine.disk.writes_of(FILE), 2);
    assert_eq!(site.machine.disk.file(FILE).unwrap(), "");
    assert!(!gateway.has("pumps"));
}

#[tokio::test(start_paused = true)]
async fn a_write_that_hangs_does_not_hold_up_a_stop() {
    let site = site();
    let mut gateway = start(&site, "").await;
    let sending = change_while_the_disk_begins_to_hang(&site, &mut gateway).await;
    let began = Instant::now();
    gateway.stop().await;
    assert!(began.elapsed() < Duration::from_secs(12), "{:?}", began.elapsed());
    assert_eq!(sending.await.unwrap().unwrap_err().reason, Reason::Unavailable);
}

#[tokio::test(start_paused = true)]
async fn a_set_up_that_cannot_be_read_is_loaded_later_and_a_disabled_control_stays_so() {
    for fault in [DiskFault::None, DiskFault::Broken, DiskFault::Hanging] {
        let site = site();
        let disk = &site.machine.disk;
        disk.put(FILE, &format!("{PUMPS}{FAN}"));
        let gateway = start(&site, TANK).await;
        gateway.command("fan/enabled", "OFF").await.unwrap();
        gateway.set("OFF").await.unwrap();
        gateway.stop().await;

        disk.set_readable(FILE, false);
        disk.set_fault(fault);
        start(&site, TANK).await.stop().await;
        let mut gateway = start(&site, TANK).await;
        let is_missing = |problem: &String| problem.starts_with("the set-up is missing");
        assert!(gateway.has("tank") && gateway.hub.problems().iter().any(is_missing));
        gateway.refused(add_pumps(), Reason::Unavailable, "/state/setup.toml cannot be read").await;

        disk.set_readable(FILE, true);
        disk.set_fault(DiskFault::None);
        for _ in 0..400 {
            gateway.serve(50).await;
            assert!(!site.is_on(), "{fault:?}");
        }
        assert_eq!(gateway.shown("fan/enabled"), "OFF", "{fault:?}");
        assert!(!gateway.hub.problems().iter().any(is_missing));
        assert_eq!(disk.writes_of(FILE), 0);
    }
}

/// Version 1 of `controls-kept.json`. Later releases must still open it.
const KEPT_CONTROLS: &str = r#"{"version":1,"data":{"boot":null,"controls":[
    {"name":"fan","output":{"device":"pumps","entity":"relay_1"},"location":null,"enabled":false,
     "sensor_key":null,"threshold_in_file":null,"threshold":null,"sensor_holds":false,
     "decision":null,"overruled":null,"may_have_on":false,"minimum_time_ends":null,
     "stays_off_until":null,"last_pulse":null,"has_earlier_timer":false,"unsettled_until":null}]}}"#;

#[tokio::test(start_paused = true)]
async fn the_stored_format_of_kept_controls_opens() {
    let site = site();
    site.machine.disk.put(FILE, &format!("{PUMPS}{FAN}"));
    site.machine.disk.put("controls-kept.json", KEPT_CONTROLS);
    let gateway = start(&site, TANK).await;
    assert_eq!((gateway.shown("fan/enabled").as_str(), site.is_on()), ("OFF", false));
}
