//! The event log on a disk: floods, kills, and documents that are outdated or cannot be read.
#![allow(clippy::panic)]

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_model::*;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use serde_json::json;
use tokio::time::{Instant, sleep};

const SECOND: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Disk(Mutex<Content>);

#[derive(Clone, Default)]
struct Content {
    documents: BTreeMap<String, String>,
    unreadable: BTreeSet<String>,
    is_outdated: bool,
    /// After this many more writes, every save fails.
    writes_left: Option<usize>,
    writes: usize,
    bytes: usize,
}

impl Storage for Disk {
    fn load(&self, name: &str) -> Option<String> {
        let content = self.0.lock();
        content.documents.get(name).filter(|_| !content.unreadable.contains(name)).cloned()
    }

    fn save(&self, name: &str, json: String) -> BoxFuture<'static, io::Result<()>> {
        let mut content = self.0.lock();
        if content.writes_left == Some(0) || content.unreadable.contains(name) {
            return Box::pin(async { Err(io::ErrorKind::ReadOnlyFilesystem.into()) });
        }
        if content.documents.get(name) != Some(&json) {
            content.writes_left = content.writes_left.map(|left| left - 1);
            content.writes += 1;
            content.bytes += json.len();
            content.documents.insert(name.to_owned(), json);
        }
        Box::pin(async { Ok(()) })
    }

    fn set_aside(&self, name: &str, cause: &str) {
        panic!("{name} is damaged: {cause}");
    }

    fn may_be_outdated(&self, name: &str) -> bool {
        let content = self.0.lock();
        content.is_outdated || content.unreadable.contains(name)
    }
}

/// One life of a gateway.
struct Run {
    hub: Hub,
    storage: Arc<dyn Storage>,
}

impl Run {
    fn start(disk: &Arc<Disk>) -> Self {
        let run = Self { hub: Hub::default(), storage: disk.clone() };
        run.restore();
        let gas = run.hub.add_device("gas".into(), None, "test", Arc::default()).unwrap();
        gas.describe(Description::default().alarms(&["alarm", "alarm_high"]));
        run
    }

    fn restore(&self) {
        self.hub.events().restore(&self.storage);
    }

    fn keep(&self) {
        let hub = self.hub.clone();
        let storage = self.storage.clone();
        tokio::spawn(async move { hub.events().keep(&storage).await });
    }

    fn acknowledge_all_that_come(&self) {
        let hub = self.hub.clone();
        tokio::spawn(async move {
            loop {
                let event = hub.events().next_after(0).await;
                hub.events().acknowledge(event.seq);
            }
        });
    }

    fn raise(&self, name: &str) {
        self.hub.raise_event(&"gas".into(), name, json!({"channel": 1}));
    }

    async fn raise_and_store(&self, name: &str, count: usize) {
        for _ in 0..count {
            self.raise(name);
        }
        self.hub.events().store(&self.storage).await;
    }

    fn shown_after(&self, seq: u64) -> Vec<Arc<Event>> {
        let after = |seq| self.hub.events().next_after(seq).now_or_never();
        std::iter::successors(after(seq), |event| after(event.seq)).collect()
    }

    fn shown(&self) -> Vec<Arc<Event>> {
        self.shown_after(0)
    }

    /// Every tenth event is an alarm, which outlasts the others in a full log.
    async fn flood(&self, per_second: u32, seconds: u32) {
        for _ in 0..seconds * 10 {
            for _ in 0..per_second / 10 {
                let is_alarm = self.hub.events().dropped() % 10 == 9;
                self.raise(if is_alarm { "alarm" } else { "button" });
            }
            sleep(SECOND / 10).await;
        }
    }
}

/// What a start would find if the gateway were killed now.
fn after_a_kill(disk: &Disk) -> Vec<Arc<Event>> {
    let copy = Content { writes_left: None, ..disk.0.lock().clone() };
    Run::start(&Arc::new(Disk(Mutex::new(copy)))).shown()
}

fn names(events: &[Arc<Event>]) -> Vec<&str> {
    events.iter().map(|event| event.event.as_str()).collect()
}

#[tokio::test(start_paused = true)]
async fn in_a_flood_writes_stay_in_proportion_with_the_broker_up_or_away() {
    const SECONDS: u32 = 30;
    const EVENT_BYTES: usize = 90;
    const HEAD_BYTES: usize = 4096;
    for is_broker_up in [true, false] {
        for per_second in [10, 100, 500] {
            let disk = Arc::<Disk>::default();
            let run = Run::start(&disk);
            run.raise_and_store("button", MAX_KEPT_EVENTS).await;
            run.keep();
            if is_broker_up {
                run.acknowledge_all_that_come();
            }
            let before = disk.0.lock().clone();
            run.flood(per_second, SECONDS).await;
            sleep(SECOND * 10).await;

            let after = disk.0.lock().clone();
            let events = (per_second * SECONDS) as usize;
            let rounds = 12 + SECONDS as usize + events / 200;
            let writes = after.writes - before.writes;
            let bytes = after.bytes - before.bytes;
            let case = format!("{per_second}/s, broker {is_broker_up}: {writes} writes, {bytes} B");
            println!("{case}");
            assert!(writes <= 2 * rounds, "{case}");
            assert!(bytes <= 2 * events * EVENT_BYTES + rounds * HEAD_BYTES, "{case}");
            let on_disk: usize = after.documents.values().map(String::len).sum();
            assert!(on_disk <= 4 * MAX_KEPT_EVENTS * EVENT_BYTES, "{case}: {on_disk} B on disk");
            assert_eq!(after_a_kill(&disk), run.shown(), "{case}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn single_events_are_shown_at_once_and_an_alarm_in_a_flood_within_a_second() {
    let run = Run::start(&Arc::default());
    run.keep();
    run.acknowledge_all_that_come();
    let delay_of_an_alarm = async || {
        let mut live = run.hub.events().live();
        let raised = Instant::now();
        run.raise("alarm_high");
        while live.recv().await.unwrap().event != "alarm_high" {}
        raised.elapsed()
    };
    for _ in 0..100 {
        assert!(delay_of_an_alarm().await <= SECOND / 20);
        sleep(SECOND * 6 / 5).await;
    }
    for per_second in [50, 3000, 50] {
        run.flood(per_second, 5).await;
        assert!(delay_of_an_alarm().await <= SECOND);
    }
    assert_eq!(run.hub.events().dropped(), 0);
}

#[tokio::test]
async fn a_kill_at_any_write_leaves_the_old_events_or_the_new() {
    for writes_before_the_kill in 0..40 {
        let disk = Arc::<Disk>::default();
        disk.0.lock().writes_left = Some(writes_before_the_kill);
        let run = Run::start(&disk);
        let mut old = run.shown();
        for batch in [3, 40, 40, 1, 70, 0, 33].into_iter().cycle() {
            // Two of three, so that pages become sparse and their numbers are used again.
            for event in old.iter().filter(|event| event.seq % 3 > 0 || batch == 70) {
                run.hub.events().acknowledge(event.seq);
            }
            run.raise_and_store("button", batch).await;
            let found = after_a_kill(&disk);
            if disk.0.lock().writes_left == Some(0) {
                assert!(found == old || found == run.shown(), "{writes_before_the_kill}");
                break;
            }
            assert_eq!(found, run.shown());
            old = found;
        }
    }
}

#[tokio::test]
async fn the_stored_formats_open_and_a_few_events_stay_in_the_head() {
    const WITHOUT_PAGES: &str = r#"{"last_seq":9,"dropped":2,"events":[{"event":"alarm","time":"2026-06-01T12:00:00.25Z","seq":8,"device":"gas","value":51.5},{"event":"alarm_cleared","time":"2026-06-01T12:00:09Z","seq":9,"device":"gas"}]}"#;
    const WITH_PAGES: &str = r#"{"last_seq":9,"dropped":2,"events":[{"event":"alarm_cleared","time":"2026-06-01T12:00:09Z","seq":9,"device":"gas"}],"pages":[{"number":3,"gone":[1]}]}"#;
    const PAGE: &str = r#"[{"event":"button","time":"2026-06-01T11:00:00Z","seq":7,"device":"gas"},{"event":"alarm","time":"2026-06-01T12:00:00.25Z","seq":8,"device":"gas","value":51.5}]"#;
    for head in [WITHOUT_PAGES, WITH_PAGES] {
        let disk = Arc::<Disk>::default();
        disk.save("events", head.to_owned()).await.unwrap();
        disk.save("events.3", PAGE.to_owned()).await.unwrap();
        let run = Run::start(&disk);
        let expected: Json = serde_json::from_str(WITHOUT_PAGES).unwrap();
        assert_eq!(json!(run.shown()), expected["events"]);
        assert_eq!(run.hub.events().dropped(), 2);
        run.raise_and_store("button", 0).await;
        assert_eq!(disk.load("events").unwrap(), head);
    }
    assert!(EventLog::stores("events") && EventLog::stores("events.3"));
    assert!(!EventLog::stores("rules") && !EventLog::stores("bhm.events"));
}

#[tokio::test]
async fn no_number_is_used_twice_over_restarts_on_a_read_only_disk() {
    // The second is ahead of the clock.
    for stored_seq in [5, 1_u64 << 52] {
        let disk = Arc::<Disk>::default();
        let head = json!({"last_seq": stored_seq, "dropped": 0, "events": []});
        disk.save("events", head.to_string()).await.unwrap();
        disk.0.lock().writes_left = Some(0);
        let mut used = BTreeSet::new();
        for _ in 0..5 {
            let run = Run::start(&disk);
            run.raise_and_store("button", 500).await;
            for event in run.shown() {
                assert!(event.seq > stored_seq && event.seq < 1 << 53);
                assert!(used.insert(event.seq), "{} is used twice", event.seq);
            }
            disk.0.lock().is_outdated = true;
        }
        assert_eq!(used.len(), 2500);
    }
}

#[tokio::test]
async fn skipped_numbers_are_stored_even_if_no_event_follows() {
    let disk = Arc::<Disk>::default();
    disk.0.lock().writes_left = Some(0);
    let unstored = Run::start(&disk);
    unstored.raise_and_store("alarm", 1).await;

    *disk.0.lock() = Content { is_outdated: true, ..Content::default() };
    drop(Run::start(&disk));
    disk.0.lock().is_outdated = false;
    let run = Run::start(&disk);
    run.raise_and_store("alarm", 1).await;
    assert!(run.shown()[0].seq > unstored.shown()[0].seq);
}

#[tokio::test]
async fn documents_that_become_readable_are_merged_in_before_the_newer_events() {
    let cases: [&[&str]; 3] = [&["events"], &["events.0"], &["events", "events.0"]];
    for unreadable in cases {
        // The second is ahead of the clock.
        for stored_seq in [0, 1_u64 << 52] {
            let disk = Arc::<Disk>::default();
            let head = json!({"last_seq": stored_seq, "dropped": 0, "events": []});
            disk.save("events", head.to_string()).await.unwrap();
            let first = Run::start(&disk);
            first.raise_and_store("old", 40).await;
            first.raise_and_store("old", 2).await;

            disk.0.lock().unreadable = unreadable.iter().map(ToString::to_string).collect();
            let run = Run::start(&disk);
            run.raise_and_store("new", 50).await;
            let newest_sent = run.shown().last().unwrap().seq;
            for name in unreadable {
                run.restore();
                disk.0.lock().unreadable.remove(*name);
                run.restore();
            }
            run.restore();
            run.raise_and_store("new", 1).await;

            // A reader that had come to the end gets the older events too.
            let shown = run.shown_after(newest_sent);
            assert_eq!(shown[..42], first.shown(), "{unreadable:?}");
            assert_eq!(names(&shown[42..]), ["new"; 51], "{unreadable:?}");
            assert_eq!(run.hub.events().waiting(), 93);
            assert_eq!(after_a_kill(&disk), shown);
        }
    }
}
