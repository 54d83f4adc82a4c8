use futures_util::future::join_all;

use super::*;

#[tokio::test(start_paused = true)]
async fn a_control_from_the_api_works_with_the_users_sensor_and_outlasts_a_crash() {
    let site = site();
    let mut gateway = start(&site, TANK).await;
    gateway.patch(add_pumps()).await;
    assert!(gateway.has("pumps"));
    let changed = gateway.patch(json!({"controls": {"fan": fan()}})).await;
    drop(gateway);

    site.set_level(70);
    let mut gateway = start(&site, TANK).await;
    gateway.serve(2000).await;
    assert!(site.is_on());
    let overview = gateway.overview().await;
    assert_eq!(overview.revision, changed.revision);
    assert_eq!(overview.controls["fan"], json!({"file": FILE, "read_only": false, "table": fan()}));
    assert_eq!(overview.devices["tank"]["file"], "/config.toml");
    assert_eq!(overview.devices["tank"]["table"]["register"]["level"], json!({"address": 0}));
}

#[tokio::test(start_paused = true)]
async fn a_bad_change_names_its_table_and_key_and_changes_nothing() {
    let site = site();
    site.machine.disk.put(FILE, PUMPS);
    let mut gateway = start(&site, TANK).await;
    let meter = |keys: Value| json!({"devices": {"meter": keys}});
    let register =
        json!({"bus": "sensors", "address": 2, "register": {"a": {"address": 0, "type": "u7"}}});
    let mut rule = leak();
    rule["to"] = "maybe".into();
    for (body, table, key, cause) in [
        (meter(json!({"bus": "sensor"})), "devices/meter", "bus", "did you mean `sensors`"),
        (
            meter(json!({"bus": "relays", "address": 2, "pol": "1s"})),
            "devices/meter",
            "pol",
            "`poll`",
        ),
        (meter(json!({"bus": "sensors", "address": 1})), "devices/meter", "address", "tank has"),
        (meter(json!({"bus": "sensors", "address": null})), "devices/meter", "address", "null"),
        (
            meter(json!({"bus": "sensors", "address": u64::MAX})),
            "devices/meter",
            "address",
            "`address`",
        ),
        (meter(json!({"bus": "sensors", "address": 1e30})), "devices/meter", "address", "64 bits"),
        (meter(json!({})), "devices/meter", "bus", "missing"),
        (meter(register), "devices/meter", "type", "u7"),
        (json!({"buses": {"b": {"protocol": "rly8"}}}), "buses/b", "port", "missing"),
        (json!({"buses": {"relays": null}}), "devices/pumps", "bus", "there is no bus"),
        (json!({"interlocks": {"a": leak(), "b": rule}}), "interlocks/b", "to", "maybe"),
        (json!({"interlocks": {"a": {"id": "b"}}}), "interlocks/a", "id", "differs"),
        (json!({"controls": {"a": fan(), "b": fan()}}), "controls/b", "output", "at controls/a"),
    ] {
        let refusal = gateway.refused(body, Reason::Invalid, cause).await;
        assert_eq!((refusal.table.as_deref(), refusal.key.as_deref()), (Some(table), Some(key)));
        assert!(!refusal.message.contains(FILE), "{refusal:?}");
    }
    assert_eq!(site.machine.disk.writes_of(FILE), 0);
    assert!(gateway.has("pumps") && !gateway.has("meter") && gateway.hub.problems().is_empty());
}

#[tokio::test(start_paused = true)]
async fn the_users_tables_are_read_only_and_their_interlocks_keep_their_numbers() {
    let site = site();
    site.machine.disk.put(FILE, PUMPS);
    let users = format!("{TANK}{}", crate::fixture::on_leak("to = 'OFF', when_offline = false"));
    let mut gateway = start(&site, &users).await;
    for body in [json!({"devices": {"tank": null}}), json!({"interlocks": {"1": leak()}})] {
        gateway.refused(body, Reason::Conflict, "is in /config.toml").await;
    }
    gateway.refused(json!({"devices": {"nobody": null}}), Reason::Unknown, "nobody").await;
    let rename = json!({"devices": {"pumps": null, "valves": {"bus": "relays"}}});
    let refusal = gateway.refused(rename, Reason::Invalid, "/config.toml:13: `set`").await;
    assert_eq!(refusal.table.unwrap(), "interlocks/1");

    gateway.patch(json!({"interlocks": {"leak": leak()}})).await;
    assert_eq!(Vec::from_iter(gateway.overview().await.interlocks.keys()), ["1", "leak"]);
    assert_eq!(gateway.shown("bridge/interlock_1"), "OFF");
    assert_eq!(gateway.shown("bridge/interlock_leak"), "OFF");
    gateway.patch(json!({"interlocks": {"leak": null}})).await;
    assert_eq!(gateway.overview().await.interlocks.len(), 1);
}

#[tokio::test(start_paused = true)]
async fn of_simultaneous_changes_none_is_lost_and_only_one_fits_a_revision() {
    let site = site();
    site.machine.disk.put(FILE, PUMPS);
    let mut gateway = start(&site, TANK).await;
    let editor = gateway.gateway.backend().editor.clone();
    let add = |name: String, if_match: Option<Vec<String>>| {
        editor.change(Change { if_match, ..change(json!({"interlocks": {name: leak()}})) })
    };
    let results = gateway.during(join_all((0..10).map(|n| add(format!("a{n}"), None)))).await;
    assert!(results.iter().all(Result::is_ok));

    let revision = Some(vec![gateway.overview().await.revision]);
    let changes = (0..10).map(|n| add(format!("b{n}"), revision.clone()));
    let results = gateway.during(join_all(changes)).await;
    let reasons: Vec<_> = results.into_iter().filter_map(Result::err).map(|it| it.reason).collect();
    assert_eq!(reasons, [Reason::Outdated; 9]);
    assert_eq!(gateway.overview().await.interlocks.len(), 11);
}

#[tokio::test(start_paused = true)]
async fn a_device_with_no_table_does_not_vanish_unseen() {
    let site = site();
    let mut gateway = start(&site, "").await;
    gateway.patch(json!({"buses": {"relays": {"port": PORT, "protocol": "rly8"}}})).await;
    gateway.serve(1000).await;
    let second = json!({"devices": {"second": {"bus": "relays", "address": 2}}});
    gateway.refused(second.clone(), Reason::Conflict, "Add that device first").await;

    let named = gateway.patch(json!({"devices": {"pumps": {"bus": "relays"}}})).await;
    assert!(named.warnings[0].contains("relays is now called pumps"), "{named:?}");
    site.lines[0].set_plugged(false);
    let removed = gateway.patch(json!({"devices": {"pumps": null}})).await;
    assert!(removed.warnings[0].contains("one device named relays"), "{removed:?}");
    let replaced = gateway.patch(second).await;
    assert!(replaced.warnings[0].contains("relays is removed"), "{replaced:?}");
}

#[tokio::test(start_paused = true)]
async fn a_timer_runs_on_through_a_change_of_its_device() {
    let site = site();
    site.machine.disk.put(FILE, PUMPS);
    let mut gateway = start(&site, "").await;
    gateway.set(crate::fixture::FOR_10S).await.unwrap();
    gateway.patch(json!({"devices": {"pumps": {"bus": "relays", "poll": "2s"}}})).await;
    crate::fixture::assert_goes_off_in(&site, 10).await;
}

#[tokio::test(start_paused = true)]
async fn removing_what_a_rule_needs_names_that_rule() {
    let site = site();
    site.machine.disk.put(FILE, PUMPS);
    let mut gateway = start(&site, TANK).await;
    gateway.patch(json!({"controls": {"fan": fan()}})).await;
    let removal = json!({"devices": {"pumps": null}});
    gateway.refused(removal, Reason::Invalid, "controls/fan needs what this change removes").await;
}

#[tokio::test(start_paused = true)]
async fn removing_a_device_that_cannot_be_switched_off_warns_that_it_may_still_be_on() {
    let site = site();
    site.machine.disk.put(FILE, PUMPS);
    let mut gateway = start(&site, TANK).await;
    gateway.set(r#"{"value":"ON","for":"10min"}"#).await.unwrap();
    site.lines[0].set_plugged(false);
    let removal = json!({"buses": {"relays": null}, "devices": {"pumps": null}});
    let warnings = gateway.patch(removal).await.warnings;
    assert!(warnings.iter().any(|it| it.contains("may still be on")), "{warnings:?}");
}
