use std::sync::Arc;

use bus2mqtt_model::*;
use futures_util::FutureExt;
use serde_json::json;

fn start(storage: &Arc<dyn Storage>) -> (Hub, DeviceHandle) {
    let hub = Hub::default();
    hub.events().restore(storage);
    let device = hub.add_device("gas".into(), None, "test", Arc::default()).unwrap();
    (hub, device)
}

fn waiting(hub: &Hub) -> Vec<(u64, String)> {
    let after = |seq| hub.events().next_after(seq).now_or_never();
    std::iter::successors(after(0), |event| after(event.seq))
        .map(|event| (event.seq, event.event.clone()))
        .collect()
}

#[tokio::test]
async fn an_event_goes_out_once_stored_and_stays_until_acknowledged() {
    let storage: Arc<dyn Storage> = Arc::new(MemoryStorage::default());
    let (hub, gas) = start(&storage);
    gas.event("alarm", json!({"channel": 1}));
    gas.event("alarm_cleared", Json::Null);
    assert_eq!(waiting(&hub), []);
    hub.events().acknowledge(1);
    hub.events().store(&storage).await;

    let (hub, gas) = start(&storage);
    gas.event("button", Json::Null);
    hub.events().store(&storage).await;
    assert_eq!(waiting(&hub), [(2, "alarm_cleared".into()), (3, "button".into())]);
}

#[tokio::test]
async fn live_subscribers_see_an_event_only_once_a_kill_cannot_take_it_back() {
    let storage: Arc<dyn Storage> = Arc::new(MemoryStorage::default());
    let (hub, gas) = start(&storage);
    let mut live = hub.events().live();
    gas.event("alarm", Json::Null);
    assert!(live.is_empty());
    hub.events().store(&storage).await;
    hub.events().store(&storage).await;
    assert_eq!((live.try_recv().unwrap().seq, live.len()), (1, 0));
}

#[tokio::test]
async fn passthrough_data_is_not_stored_yet_its_numbers_are_never_used_again() {
    let memory = Arc::new(MemoryStorage::default());
    let storage: Arc<dyn Storage> = memory.clone();
    let (hub, gas) = start(&storage);
    for _ in 0..50 {
        gas.transient_event("data", json!({"data": "41"}));
        hub.events().store(&storage).await;
    }
    assert_eq!((waiting(&hub).len(), memory.writes()), (50, 1));

    let (hub, gas) = start(&storage);
    gas.event("alarm", Json::Null);
    hub.events().store(&storage).await;
    assert!(matches!(waiting(&hub)[..], [(51.., _)]));
}

#[tokio::test]
async fn past_the_bound_the_least_important_go_and_are_counted() {
    let memory = Arc::new(MemoryStorage::default());
    memory.set_full(true);
    let storage: Arc<dyn Storage> = memory;
    let (hub, gas) = start(&storage);
    gas.describe(Description::default().alarms(&["alarm"]));
    gas.event("alarm", Json::Null);
    for _ in 0..MAX_KEPT_EVENTS + 9 {
        gas.event("button", Json::Null);
    }
    hub.events().store(&storage).await;
    assert_eq!((hub.events().waiting(), hub.events().dropped()), (MAX_KEPT_EVENTS, 10));
    assert_eq!(waiting(&hub)[..2], [(1, "alarm".into()), (12, "button".into())]);
}

#[tokio::test]
async fn stored_alarms_outlast_a_flood_and_those_of_other_names_do_once_they_are_declared() {
    let storage: Arc<dyn Storage> = Arc::new(MemoryStorage::default());
    let (hub, gas) = start(&storage);
    for name in ["button", "alarm_cleared", "leak"] {
        gas.event(name, Json::Null);
    }
    hub.events().store(&storage).await;

    let (hub, gas) = start(&storage);
    gas.describe(Description::default().alarms(&["leak", "interlock"]));
    hub.raise_event(gas.name(), "interlock", Json::Null);
    for _ in 0..MAX_KEPT_EVENTS {
        gas.event("button", Json::Null);
    }
    hub.events().store(&storage).await;
    let kept = [(2, "alarm_cleared".into()), (3, "leak".into()), (4, "interlock".into())];
    assert_eq!(waiting(&hub)[..3], kept);
}

#[tokio::test]
async fn the_first_stored_format_opens() {
    let event = json!({"event": "alarm", "time": "2026-06-01T12:00:00.25Z", "seq": 8, "device": "gas", "value": 51.5});
    let storage: Arc<dyn Storage> = Arc::new(MemoryStorage::default());
    storage
        .save("events", json!({"last_seq": 9, "dropped": 2, "events": [event]}).to_string())
        .await
        .unwrap();
    let (hub, _gas) = start(&storage);
    assert_eq!(json!(hub.events().next_after(0).await), event);
    assert_eq!(hub.events().dropped(), 2);
}
