//! A simulated serial line: Modbus slaves on a pty, which reply as slowly as they would on a wire.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Write};
use std::num::NonZeroU64;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use parking_lot::{Mutex, MutexGuard};
use rustix::fs::{Mode, OFlags};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, OptionalActions};

use crate::process::thread_cpu_micros;

/// How many registers each slave has. The first counts how often the slave was read, and commands
/// write to the last.
pub(crate) const REGISTERS: usize = 4;

const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
const READ_HOLDING_REGISTERS: u8 = 3;
const WRITE_REGISTER: u8 = 6;
const EXCEPTION_FLAG: u8 = 0x80;
const ILLEGAL_DATA_ADDRESS: u8 = 2;
/// Requests of both functions have this length.
const REQUEST_LEN: usize = 8;
/// The address, the function, the byte count, the registers and the CRC.
const READ_REPLY_LEN: usize = 3 + 2 * REGISTERS + 2;

/// What the slaves of one line have seen.
#[derive(Default)]
pub(crate) struct Stats {
    /// How many reads were answered.
    pub(crate) polls: u64,
    /// The shortest time from a reply to the next request.
    pub(crate) shortest_gap: Option<Duration>,
    /// When each written value arrived.
    pub(crate) writes: HashMap<u16, Instant>,
    /// The last reply to a read, by slave address.
    pub(crate) last_reply: HashMap<u8, Reply>,
}

#[derive(Clone, Copy)]
pub(crate) struct Reply {
    /// The value of the first register.
    pub(crate) counter: u16,
    pub(crate) sent_at: Instant,
}

/// How fast [`Line::run_bare_loop`] was.
pub(crate) struct BareLoop {
    pub(crate) polls_per_second: f64,
    pub(crate) cpu_micros_per_poll: f64,
}

/// The slaves' thread ends once this is dropped and no process has the port open.
pub(crate) struct Line {
    /// The port that a poller opens.
    pub(crate) path: PathBuf,
    pub(crate) baud: u32,
    pub(crate) slaves: u8,
    pub(crate) stats: Arc<Mutex<Stats>>,
    port: File,
}

impl Line {
    /// Starts slaves with the addresses 1 to `slaves`. The last `dead` of them never answer.
    pub(crate) fn start(baud: u32, slaves: u8, dead: u8) -> Result<Self> {
        let pty = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
        pty::unlockpt(&pty)?;
        let path = PathBuf::from(pty::ptsname(&pty, Vec::new())?.into_string()?);
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
        let port = rustix::fs::open(&path, flags, Mode::empty())?;
        let mut settings = termios::tcgetattr(&port)?;
        settings.make_raw();
        termios::tcsetattr(&port, OptionalActions::Now, &settings)?;

        let stats = Arc::<Mutex<Stats>>::default();
        let shared_stats = stats.clone();
        spawn_with_precise_timers(move || {
            serve_slaves(pty.into(), baud, slaves - dead, &shared_stats)
        });
        Ok(Self { path, baud, slaves, stats, port: port.into() })
    }

    pub(crate) fn stats(&self) -> MutexGuard<'_, Stats> {
        self.stats.lock()
    }

    /// Polls the slaves with the least possible work: it writes, reads and waits the legal gap.
    /// No poller can be faster. `on_reply` gets each slave's address and counter.
    pub(crate) fn run_bare_loop(
        &self,
        window: Duration,
        mut on_reply: impl FnMut(u8, u16) -> Result<()> + Send + 'static,
    ) -> Result<BareLoop> {
        let mut port = self.port.try_clone()?;
        let gap = legal_gap(self.baud);
        let units = (1..=self.slaves).cycle();
        let thread = spawn_with_precise_timers(move || {
            let began = Instant::now();
            let mut polls = 0.0;
            for unit in units.take_while(|_| began.elapsed() < window) {
                let request = vec![unit, READ_HOLDING_REGISTERS, 0, 0, 0, REGISTERS as u8];
                port.write_all(&with_crc(request))?;
                let mut reply = [0; READ_REPLY_LEN];
                port.read_exact(&mut reply)?;
                on_reply(unit, u16::from_be_bytes([reply[3], reply[4]]))?;
                thread::sleep(gap);
                polls += 1.0;
            }
            let cpu_micros = thread_cpu_micros()?;
            Ok(BareLoop {
                polls_per_second: polls / began.elapsed().as_secs_f64(),
                cpu_micros_per_poll: cpu_micros / polls,
            })
        });
        thread.join().map_err(|_| anyhow!("the bare loop panicked"))?
    }
}

/// The silence that Modbus requires between frames: 3.5 characters, or 1.75 ms above 19200 baud.
pub(crate) fn legal_gap(baud: u32) -> Duration {
    if baud > 19_200 { Duration::from_micros(1750) } else { wire_time(baud, 7) / 2 }
}

/// How long bytes take on a wire, with a start bit and a stop bit each.
fn wire_time(baud: u32, bytes: usize) -> Duration {
    Duration::from_secs_f64(bytes as f64 * 10.0 / f64::from(baud))
}

fn with_crc(mut frame: Vec<u8>) -> Vec<u8> {
    frame.extend(CRC.checksum(&frame).to_le_bytes());
    frame
}

/// Runs `work` on a thread whose sleeps the kernel does not lengthen to save power.
fn spawn_with_precise_timers<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> JoinHandle<Result<T>> {
    thread::spawn(|| {
        rustix::thread::set_current_timer_slack(NonZeroU64::new(1))?;
        work()
    })
}

/// Answers requests for the addresses 1 to `living`, until the port is closed.
fn serve_slaves(mut pty: File, baud: u32, living: u8, stats: &Mutex<Stats>) -> Result<()> {
    let mut slaves = vec![[0, 1, 2, 3]; usize::from(living)];
    let mut replied_at: Option<Instant> = None;
    loop {
        let mut request = [0; REQUEST_LEN];
        pty.read_exact(&mut request)?;
        let received_at = Instant::now();
        if let Some(replied_at) = replied_at {
            let gap = received_at - replied_at;
            let mut stats = stats.lock();
            stats.shortest_gap = Some(stats.shortest_gap.unwrap_or(gap).min(gap));
        }
        replied_at = None;

        let unit = request[0];
        if !(1..=living).contains(&unit) || CRC.checksum(&request) != 0 {
            continue;
        }
        let registers = &mut slaves[usize::from(unit) - 1];
        let reply = execute(&request, registers);
        let function = reply[1];
        if function == WRITE_REGISTER {
            let value = u16::from_be_bytes([request[4], request[5]]);
            stats.lock().writes.insert(value, received_at);
        }

        let due = received_at + wire_time(baud, REQUEST_LEN + reply.len()) + legal_gap(baud);
        thread::sleep(due.saturating_duration_since(Instant::now()));
        let sent_at = Instant::now();
        if function == READ_HOLDING_REGISTERS {
            let mut stats = stats.lock();
            stats.polls += 1;
            stats.last_reply.insert(unit, Reply { counter: registers[0], sent_at });
        }
        pty.write_all(&reply)?;
        replied_at = Some(sent_at);
    }
}

/// Carries out a request on one slave's registers, and returns the reply.
fn execute(request: &[u8; REQUEST_LEN], registers: &mut [u16; REGISTERS]) -> Vec<u8> {
    let unit = request[0];
    let function = request[1];
    let address = usize::from(u16::from_be_bytes([request[2], request[3]]));
    let count_or_value = u16::from_be_bytes([request[4], request[5]]);
    let count = usize::from(count_or_value);
    match function {
        READ_HOLDING_REGISTERS if address + count <= REGISTERS => {
            registers[0] = registers[0].wrapping_add(1);
            let mut reply = vec![unit, function, 2 * count as u8];
            for register in &registers[address..address + count] {
                reply.extend(register.to_be_bytes());
            }
            with_crc(reply)
        }
        WRITE_REGISTER if address < REGISTERS => {
            registers[address] = count_or_value;
            request.to_vec()
        }
        _ => with_crc(vec![unit, function | EXCEPTION_FLAG, ILLEGAL_DATA_ADDRESS]),
    }
}
