//! Starts a child process, and reads its use of CPU, memory and disk from `/proc`.

use std::fs;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use rustix::process::{Pid, Signal, kill_process};

const WAIT_TIMEOUT: Duration = Duration::from_secs(60);

/// A child process, which is killed when this is dropped.
pub(crate) struct Process(Child);

/// Waits until `is_done` returns true. `what` names the wait in the error after a timeout.
pub(crate) fn wait_for(what: &str, mut is_done: impl FnMut() -> bool) -> anyhow::Result<()> {
    let began = Instant::now();
    while !is_done() {
        ensure!(began.elapsed() < WAIT_TIMEOUT, "timed out waiting for {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
    Ok(())
}

/// Reads the number that follows `name` at the start of a line. With an empty name, it reads the
/// first number in the file.
fn read_number(file: PathBuf, name: &str) -> anyhow::Result<f64> {
    let text = fs::read_to_string(&file)
        .with_context(|| format!("the process has ended: {}", file.display()))?;
    let value = text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next());
    Ok(value.with_context(|| format!("{} has no {name}", file.display()))?.parse()?)
}

/// The CPU time of the calling thread.
pub(crate) fn thread_cpu_micros() -> anyhow::Result<f64> {
    Ok(read_number("/proc/thread-self/schedstat".into(), "")? / 1e3)
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> anyhow::Result<Self> {
        let child =
            command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        Ok(Self(child.with_context(|| format!("cannot start {command:?}"))?))
    }

    /// Stops it from running until [`Process::resume`].
    pub(crate) fn pause(&self) -> anyhow::Result<()> {
        Ok(kill_process(Pid::from_child(&self.0), Signal::STOP)?)
    }

    pub(crate) fn resume(&self) -> anyhow::Result<()> {
        Ok(kill_process(Pid::from_child(&self.0), Signal::CONT)?)
    }

    fn proc_file(&self, name: &str) -> PathBuf {
        format!("/proc/{}/{name}", self.0.id()).into()
    }

    fn sum_over_threads(&self, file: &str, name: &str) -> anyhow::Result<f64> {
        let mut sum = 0.0;
        for thread in fs::read_dir(self.proc_file("task"))? {
            sum += read_number(thread?.path().join(file), name)?;
        }
        Ok(sum)
    }

    /// User and system time of every thread.
    pub(crate) fn cpu_micros(&self) -> anyhow::Result<f64> {
        Ok(self.sum_over_threads("schedstat", "")? / 1e3)
    }

    /// How often its threads have gone to sleep, and so have had to be woken.
    pub(crate) fn wakeups(&self) -> anyhow::Result<f64> {
        self.sum_over_threads("status", "voluntary_ctxt_switches:")
    }

    pub(crate) fn peak_mib(&self) -> anyhow::Result<f64> {
        Ok(read_number(self.proc_file("status"), "VmHWM:")? / 1024.0)
    }

    pub(crate) fn resident_mib(&self) -> anyhow::Result<f64> {
        Ok(read_number(self.proc_file("status"), "VmRSS:")? / 1024.0)
    }

    pub(crate) fn bytes_written_to_disk(&self) -> anyhow::Result<f64> {
        read_number(self.proc_file("io"), "write_bytes:")
    }

    /// How many file descriptors it has open.
    pub(crate) fn descriptors(&self) -> anyhow::Result<f64> {
        Ok(fs::read_dir(self.proc_file("fd"))?.count() as f64)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
