use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::*;
use parking_lot::Mutex;
use serde_json::json;

/// Takes a second over each command, and notes what it was asked.
struct Slow(DeviceHandle, Mutex<Vec<String>>);

impl Handler for Slow {
    async fn set(&self, entity: &str, value: &Value, job: &Job) -> Result<(), Failure> {
        job.ticket().mark_answered();
        self.1.lock().push(format!("{entity}={value}"));
        tokio::time::sleep(Duration::from_secs(1)).await;
        self.0.set(entity, value.clone());
        Ok(())
    }

    async fn call(&self, _: &str, _: &Arguments, _: &Job) -> Result<Json, Failure> {
        Ok(json!("secret"))
    }
}

fn board() -> (Hub, Arc<Slow>) {
    let hub = Hub::default();
    let device = hub.add_device("board".into(), None, "test", Arc::default()).unwrap();
    let entities =
        vec![Entity::switch("relay"), Entity::new("press", Kind::Button), Entity::sensor("level")];
    let actions =
        [Action::new("erase", "").maintenance(), Action::new("firmware", "").takes_image()];
    device.describe(Description::new(entities, actions));
    device.set("relay", false);
    device.set_online();
    let driver = Arc::new(Slow(device.clone(), Mutex::default()));
    device.serve(driver.clone());
    (hub, driver)
}

fn set(hub: &Hub, entity: &str, payload: &str) -> Pending {
    hub.submit(Request::set_from_payload("board", entity, payload.as_bytes(), Origin::Http))
}

async fn errors(pending: impl IntoIterator<Item = Pending>) -> Vec<Option<ErrorCode>> {
    let outcomes = futures_util::future::join_all(pending.into_iter().map(Pending::outcome)).await;
    outcomes.into_iter().map(|outcome| outcome.result.err().map(|failure| failure.code)).collect()
}

#[tokio::test(start_paused = true)]
async fn field_fault_12_a_newer_value_replaces_a_queued_one() {
    let (hub, driver) = board();
    let first = set(&hub, "relay", "ON");
    tokio::task::yield_now().await;
    let results = errors([first, set(&hub, "relay", "ON"), set(&hub, "relay", "off")]).await;
    assert_eq!(results, [None, Some(ErrorCode::Superseded), None]);
    assert_eq!(*driver.1.lock(), ["relay=ON", "relay=OFF"]);
}

#[tokio::test(start_paused = true)]
async fn a_user_never_replaces_a_write_for_safety() {
    let (hub, driver) = board();
    let off = Request::new("board", "relay", Command::set((&Value::OFF).into()), Origin::TimeLimit);
    assert_eq!(errors([hub.submit(off), set(&hub, "relay", "ON")]).await, [None, None]);
    assert_eq!(*driver.1.lock(), ["relay=OFF", "relay=ON"]);
}

#[tokio::test(start_paused = true)]
async fn each_toggle_starts_from_the_state_that_the_one_before_left() {
    let (hub, driver) = board();
    assert_eq!(
        errors([set(&hub, "relay", "toggle"), set(&hub, "relay", "TOGGLE")]).await,
        [None, None]
    );
    assert_eq!(*driver.1.lock(), ["relay=ON", "relay=OFF"]);
}

#[tokio::test(start_paused = true)]
async fn a_command_that_waits_five_seconds_or_finds_the_queue_full_is_busy_and_never_sent() {
    let (hub, driver) = board();
    let results =
        errors((0..100).map(|_| set(&hub, "press", "{anything")).collect::<Vec<_>>()).await;
    assert_eq!(results[..5], [None; 5]);
    assert_eq!(results[5..], [Some(ErrorCode::Busy); 95]);
    assert_eq!(driver.1.lock().len(), 5);
}

#[tokio::test(start_paused = true)]
async fn a_wrong_payload_is_invalid_and_reaches_no_driver() {
    let (hub, driver) = board();
    let oversized = " ".repeat(MAX_PAYLOAD_BYTES) + "ON";
    let payloads = [
        "",
        "2",
        "maybe",
        "{",
        "{}",
        r#"{"value":null}"#,
        r#"{"value":"ON","for":10}"#,
        r#"{"value":"ON","for":"0s"}"#,
        r#"{"value":"OFF","for":"1s"}"#,
        r#"{"value":"ON","fr":"1s"}"#,
        &oversized,
    ];
    for payload in payloads {
        assert_eq!(
            errors([set(&hub, "relay", payload)]).await,
            [Some(ErrorCode::Invalid)],
            "{payload:.40}"
        );
    }
    let others = errors([set(&hub, "level", "1"), set(&hub, "Relay", "ON")]).await;
    assert_eq!(others, [Some(ErrorCode::Invalid), Some(ErrorCode::Unknown)]);
    assert!(driver.1.lock().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_result_repeats_the_id_even_of_a_bad_command() {
    let (hub, _driver) = board();
    let outcome = set(&hub, "relay", r#"{"value":"up","id":7}"#).outcome().await;
    let message = "\"up\" is neither ON nor OFF";
    assert_eq!(
        json!(outcome),
        json!({"command": "relay", "ok": false, "error": "invalid", "message": message, "id": 7})
    );
}

#[tokio::test(start_paused = true)]
async fn maintenance_needs_confirm_and_over_mqtt_permission() {
    let (hub, _driver) = board();
    let mqtt = |allow_maintenance| Origin::Mqtt { allow_maintenance };
    let call = |action, payload: &str, origin| {
        hub.submit(Request::call_from_payload("board", action, payload.as_bytes(), origin))
    };
    let yes = r#"{"confirm":true}"#;
    let refused = [
        call("erase", "", Origin::Http),
        call("erase", yes, mqtt(false)),
        call("firmware", yes, mqtt(true)),
    ];
    assert_eq!(errors(refused).await, [Some(ErrorCode::Forbidden); 3]);
    assert_eq!(
        errors([call("erase", yes, Origin::Http), call("erase", yes, mqtt(true))]).await,
        [None, None]
    );
}

#[tokio::test(start_paused = true)]
async fn what_an_action_returns_over_http_is_not_broadcast() {
    let (hub, _driver) = board();
    let mut onlooker = hub.outcomes();
    let request =
        Request::call_from_payload("board", "erase", br#"{"confirm":true}"#, Origin::Http);
    assert_eq!(hub.submit(request).outcome().await.result, Ok(json!("secret")));
    assert_eq!(onlooker.recv().await.unwrap().result, Ok(Json::Null));
}

#[test]
fn field_fault_20_a_reader_that_stalls_holds_each_change_once() {
    let (hub, driver) = board();
    let mut watcher = hub.watch();
    for level in 0..100_000u32 {
        driver.0.set("level", level);
    }
    assert_eq!(
        watcher.try_next(),
        Some(Change::Value { device: "board".into(), entity: "level".into() })
    );
    assert_eq!(watcher.try_next(), None);
}
