//! Follows the plan.

use std::time::Duration;

use bus2mqtt_bus::Bus;
use tokio::time::Instant;

use super::clock::Clock;
use super::findings::Findings;
use super::format::SerialFormat;
use super::found::Found;
use super::plan::{Action, Planner, Step, Target, can_share};
use super::probe::Probe;
use super::prober::{LISTEN_INTERVAL, Prober, SLOW_REPLY_TIMEOUT};
use super::report::Report;
use super::scope::{InUse, PortScope, usual_formats};
use crate::{PROTOCOLS, Protocol};

/// About how many requests identify a device, and how long those take that it ignores.
const IDENTIFY_REQUESTS: u32 = 50;
const IDENTIFY_TIME: Duration = Duration::from_secs(7);
/// If the unlikely addresses take longer than this, the templates are tried before them.
const LONG_SWEEP: Duration = Duration::from_secs(5);

/// The state of one scan.
pub(super) struct Search<'a> {
    port: PortScope<'a>,
    clock: &'a Clock,
    planner: Planner<'a>,
    findings: Findings<'a>,
    /// Whether it has listened for so long that every device has tried to register.
    has_listened: bool,
}

impl<'a> Search<'a> {
    /// Scans a bus whose port is open in `format`.
    pub(super) async fn run(
        port: PortScope<'a>,
        clock: &'a Clock,
        bus: &Bus,
        format: SerialFormat,
        in_use: InUse,
    ) -> Report {
        let prober = Prober::new(bus, format, port.enveloped_protocol(), clock.stop.clone());
        let findings = Findings::new(port, prober, in_use);
        let mut search =
            Self { port, clock, planner: Planner::new(port), findings, has_listened: false };
        let opened_before = bus.times_opened();
        let mut is_complete = search.find_first_device().await;
        let mut unheard = None;
        if let Some(line) = search.findings.line {
            is_complete = search.find_other_devices(line).await;
            search.identify_devices(line.format).await;
            unheard = search.unheard().map(|protocol| protocol.name);
        }

        let findings = search.findings;
        let warnings = findings.warnings();
        let mut statistics = findings.prober.statistics;
        if port.is_network {
            statistics.closes = bus.times_opened() - opened_before;
        }
        Report {
            format: findings.line.map_or(format, |line| line.format),
            is_network: port.is_network,
            has_envelope: port.has_envelope,
            is_rate_known: !port.is_network || !port.scope.bauds.is_empty(),
            devices: findings.devices,
            slowest_reply: findings.slowest_reply,
            warnings,
            statistics,
            port_fault: findings.prober.port_fault,
            is_complete,
            unheard,
            is_running_bus: !findings.in_use.protocols.is_empty(),
        }
    }

    /// False if it was cut short.
    async fn find_first_device(&mut self) -> bool {
        if !self.follow(&self.planner.find_first_device()).await {
            return false;
        }
        if self.findings.line.is_none() {
            self.wait_for_slow_replies().await;
        }
        self.findings.prober.port_fault.is_none()
    }

    /// False if it was cut short.
    async fn find_other_devices(&mut self, line: Target) -> bool {
        let answered = self.findings.devices[0].info.answered_request;
        let likely = self.planner.find_likely_devices(line, answered);
        if !self.follow(&likely).await {
            return false;
        }
        let sweep = self.planner.sweep(line, answered);
        let sweep_time: Duration = sweep.iter().map(Step::duration).sum();
        // The templates of devices that are there matter more than addresses that may be empty,
        // and the user may stop the scan as soon as it has found them.
        if !self.time_to_identify().is_zero() && sweep_time > LONG_SWEEP {
            self.wait_for_slow_replies().await;
            self.identify_devices(line.format).await;
        }
        let has_steps = !likely.is_empty() || !sweep.is_empty();
        // At another rate we would miss a registration, so those steps wait until the end.
        let will_listen = self.listening_ends_at().is_some();
        let (before, after): (Vec<_>, Vec<_>) =
            sweep.into_iter().partition(|step| !will_listen || step.format == line.format);
        if !self.follow(&before).await {
            return false;
        }
        if self.listening_ends_at().is_some() {
            self.wait_for_slow_replies().await;
            self.identify_devices(line.format).await;
            self.listen_for_registration().await;
            // The report says that the wait was cut short, and every address has been tried.
            if self.listening_ends_at().is_some() {
                return self.findings.prober.port_fault.is_none();
            }
        }
        if !self.follow(&after).await {
            return false;
        }
        if has_steps {
            self.wait_for_slow_replies().await;
        }
        self.findings.prober.port_fault.is_none()
    }

    /// The protocol whose devices may be on the line unheard, since they speak only to register.
    /// Once one is found, the bus will have their driver, which adds the others by itself.
    fn unheard(&self) -> Option<&'static Protocol> {
        let suits = |protocol, line: Target| {
            can_share(line.protocol, protocol)
                && (self.port.is_network || usual_formats(protocol).contains(&line.format))
        };
        let mut protocols = PROTOCOLS.iter().copied();
        protocols.find(|&protocol| {
            protocol.probe.registration.is_some()
                && !self.has_listened
                && self.port.includes(protocol)
                && self.findings.line.is_none_or(|line| suits(protocol, line))
                && !self.findings.has_device_of(protocol)
                && !self.findings.in_use.includes(protocol, None)
        })
    }

    /// The probe of that protocol, unless the time limit is too short to wait for its devices.
    fn awaited(&self) -> Option<&'static Probe> {
        let probe = self.unheard()?.probe;
        let has_time = self.port.scope.time.is_none_or(|limit| Some(limit) > probe.report_interval);
        has_time.then_some(probe)
    }

    /// When each device that is awaited will have spoken. `None` while the line is not known.
    fn listening_ends_at(&self) -> Option<Instant> {
        let interval = self.findings.line.and(self.awaited())?.report_interval?;
        let Prober { format_since, statistics, .. } = &self.findings.prober;
        // A registration that has collided with a request of ours comes again. A line that is
        // always noisy gets one more interval, and no third.
        let collision_at = statistics.last_collision_at.unwrap_or(*format_since);
        Some(collision_at.clamp(*format_since, *format_since + interval) + interval)
    }

    fn leave_silences_if_awaited(&mut self) {
        let registration = self.awaited().and_then(|probe| probe.registration);
        self.findings.prober.leave_silences(registration.map_or(Duration::ZERO, |it| it.silence));
    }

    async fn listen_for_registration(&mut self) {
        while let Some(end) = self.listening_ends_at()
            && !self.must_stop()
        {
            let step = "listening for BHM devices; hold one's button to be heard now";
            self.show_step(step, Duration::ZERO);
            self.findings.prober.listen_until(end.min(Instant::now() + LISTEN_INTERVAL)).await;
            self.findings.check_candidates().await;
            self.has_listened = Instant::now() >= end;
        }
    }

    /// `time_left` leaves out the wait for registrations.
    fn show_step(&self, step: &str, time_left: Duration) {
        let found: Vec<_> = self.findings.devices.iter().map(Found::description).collect();
        let listening_end = self.listening_ends_at();
        let listening_time = listening_end.map_or(Duration::ZERO, |end| end - Instant::now());
        let step = format!("{} found; {step}", found.len());
        self.clock.set_step(step, found, time_left.max(listening_time));
    }

    /// Takes the steps, up to the one that finds the first device. False if it was cut short.
    async fn follow(&mut self, steps: &[Step]) -> bool {
        let had_line = self.findings.line.is_some();
        let mut time_left: Duration = steps.iter().map(Step::duration).sum();
        for step in steps {
            if self.must_stop() {
                return false;
            }
            self.show_step(&format!("{} at {}", step.protocol.name, step.format), time_left);
            time_left -= step.duration();
            self.leave_silences_if_awaited();
            self.take_step(step).await;
            if self.findings.line.is_some() != had_line {
                return true;
            }
        }
        true
    }

    async fn wait_for_slow_replies(&mut self) {
        self.findings.prober.listen_until(Instant::now() + SLOW_REPLY_TIMEOUT).await;
        self.findings.check_candidates().await;
    }

    fn must_stop(&self) -> bool {
        self.clock.is_late(self.time_to_identify()) || self.findings.prober.port_fault.is_some()
    }

    /// About how long it will take to identify the devices that still await it.
    fn time_to_identify(&self) -> Duration {
        let devices = self.findings.devices.iter().filter(|device| device.awaits_identification);
        devices.map(|device| IDENTIFY_TIME + device.reply_time * IDENTIFY_REQUESTS).sum()
    }

    async fn identify_devices(&mut self, format: SerialFormat) {
        self.show_step("trying the templates", self.time_to_identify());
        self.leave_silences_if_awaited();
        for protocol in self.port.protocols() {
            self.findings.prober.identify(protocol, format, &mut self.findings.devices).await;
        }
    }

    async fn take_step(&mut self, step: &Step) {
        if !self.findings.prober.set_format(step.format).await {
            return;
        }
        match step.action {
            Action::Send { address, .. }
                if self.findings.is_found(step.protocol, address)
                    || self.findings.in_use.includes(step.protocol, address) => {}
            Action::Send { request, address } => {
                self.planner.mark_tried(step);
                self.findings
                    .prober
                    .send(step.protocol, request, address.unwrap_or_default(), step.wait)
                    .await;
            }
            Action::Listen => self.listen(step).await,
        }
        self.findings.check_candidates().await;
    }

    /// Listens for the step's time, or until the first device is found.
    async fn listen(&mut self, step: &Step) {
        let had_line = self.findings.line.is_some();
        let end = self.findings.prober.format_since + step.wait;
        while Instant::now() < end && !self.must_stop() && self.findings.line.is_some() == had_line
        {
            // Checking a candidate may have changed the format.
            self.findings.prober.set_format(step.format).await;
            self.findings.prober.listen_until(end.min(Instant::now() + LISTEN_INTERVAL)).await;
            self.findings.check_candidates().await;
        }
    }
}
