//! The clock of time limits, and the local time of schedules.

use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;
use jiff::{Timestamp, ZonedDateTime};
use parking_lot::Mutex;
use tokio::time::Instant;

/// How soon a change of the system's time zone is noticed.
const READ_SYSTEM_ZONE_EVERY: Duration = Duration::from_secs(300);
/// Less than this is the error of reading two clocks one after the other.
const SMALLEST_JUMP: Duration = Duration::from_millis(100);

/// Time since the machine booted. It keeps counting while the gateway is down, and setting the wall
/// clock does not affect it.
#[derive(Clone)]
pub struct BootClock {
    /// Differs from one boot to the next.
    boot_id: Option<String>,
    /// The time since the boot at the instant `at`.
    uptime: Duration,
    at: Instant,
}

impl BootClock {
    /// A clock for a machine that has been up for `uptime` now. Without a `boot_id`, every start
    /// counts as a reboot.
    pub fn new(boot_id: Option<String>, uptime: Duration) -> Self {
        Self { boot_id, uptime, at: Instant::now() }
    }

    /// The clock of the real machine, from `/proc`.
    pub(crate) fn of_machine() -> Self {
        let Some(uptime) = read_uptime() else { return Self::new(None, Duration::ZERO) };
        let boot_id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok();
        Self::new(boot_id.map(|id| id.trim().to_owned()), uptime)
    }

    pub(crate) fn boot_id(&self) -> Option<&str> {
        self.boot_id.as_deref()
    }

    /// Whether what was stored with this [`BootClock::boot_id`] is from the present boot.
    pub(crate) fn is_same_boot(&self, stored_id: Option<&str>) -> bool {
        stored_id.is_some() && stored_id == self.boot_id()
    }

    /// An instant as it is stored.
    pub(crate) fn millis_since_boot(&self, instant: Instant) -> u64 {
        (self.uptime + (instant - self.at)).as_millis() as u64
    }

    /// The reverse of [`BootClock::millis_since_boot`]. A time from before this clock was made
    /// becomes the time at which it was made.
    pub(crate) fn instant(&self, millis_since_boot: u64) -> Instant {
        let elapsed = Duration::from_millis(millis_since_boot).saturating_sub(self.uptime);
        self.at.checked_add(elapsed).unwrap_or(self.at)
    }
}

fn read_uptime() -> Option<Duration> {
    let text = std::fs::read_to_string("/proc/uptime").ok()?;
    let seconds = text.split(' ').next()?.parse().ok()?;
    Duration::try_from_secs_f64(seconds).ok()
}

/// The wall clock, in the configured time zone or else the system's.
pub(crate) struct LocalClock {
    wall_clock: Box<dyn Fn() -> Timestamp + Send + Sync>,
    zone: Mutex<Zone>,
}

/// The time zone of a configuration.
#[derive(Clone)]
pub(crate) enum Zone {
    Configured(TimeZone),
    System { zone: TimeZone, read_at: std::time::Instant },
}

impl Zone {
    /// The system's time zone. This reads the disk, and so may block.
    pub(crate) fn of_system() -> Self {
        Self::System { zone: TimeZone::system(), read_at: std::time::Instant::now() }
    }
}

/// Notices when the wall clock is set, or the time zone changes.
pub(crate) struct ClockWatch {
    /// The local time at the instant `at`.
    time: ZonedDateTime,
    at: Instant,
}

impl ClockWatch {
    pub(crate) fn new(now: ZonedDateTime) -> Self {
        Self { time: now, at: Instant::now() }
    }

    /// Whether `now` differs from what the last local time and the time since then would give.
    pub(crate) fn has_jumped_to(&self, now: &ZonedDateTime) -> bool {
        let error = now.timestamp().duration_since(self.timestamp_of(Instant::now()));
        error.unsigned_abs() > SMALLEST_JUMP || now.time_zone() != self.time.time_zone()
    }

    /// What the wall clock shows at an instant. It gives the same time whenever it is asked.
    pub(crate) fn timestamp_of(&self, instant: Instant) -> Timestamp {
        let known = self.time.timestamp();
        known.checked_add(instant - self.at).unwrap_or(known)
    }
}

impl LocalClock {
    pub(crate) fn new(wall_clock: Box<dyn Fn() -> Timestamp + Send + Sync>, zone: Zone) -> Self {
        Self { wall_clock, zone: Mutex::new(zone) }
    }

    pub(crate) fn set_zone(&self, zone: Zone) {
        *self.zone.lock() = zone;
    }

    /// The local time. It never waits for the disk: the system's zone is re-read in the background.
    pub(crate) fn now(self: &Arc<Self>) -> ZonedDateTime {
        let zone = match &mut *self.zone.lock() {
            Zone::Configured(zone) => zone.clone(),
            Zone::System { zone, read_at } => {
                if read_at.elapsed() >= READ_SYSTEM_ZONE_EVERY {
                    *read_at = std::time::Instant::now();
                    self.clone().read_system_zone_in_background();
                }
                zone.clone()
            }
        };
        (self.wall_clock)().to_zoned_datetime(zone)
    }

    fn read_system_zone_in_background(self: Arc<Self>) {
        tokio::task::spawn_blocking(move || {
            let fresh = Zone::of_system();
            let mut zone = self.zone.lock();
            // A reload may have configured a zone meanwhile.
            if matches!(*zone, Zone::System { .. }) {
                *zone = fresh;
            }
        });
    }
}
