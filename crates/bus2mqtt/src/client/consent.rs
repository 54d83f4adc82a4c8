//! Asking before maintenance.

use std::io::{self, IsTerminal, Write};
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Result, bail};

use super::text::plain;

/// A script that leaves our input open and never answers must not hang.
const TIMEOUT_WITHOUT_TERMINAL: Duration = Duration::from_secs(5);

/// Fails unless the user says yes.
pub(super) fn ask(question: &str) -> Result<()> {
    let mut prompt = io::stderr();
    let _ = write!(prompt, "{} [y/N] ", plain(question));
    let (sender, answers) = mpsc::channel();
    std::thread::spawn(move || sender.send(io::stdin().lines().next()));
    let is_terminal = io::stdin().is_terminal();
    let answer = match is_terminal {
        true => answers.recv().ok(),
        false => answers.recv_timeout(TIMEOUT_WITHOUT_TERMINAL).ok(),
    };
    let answer = answer.flatten().and_then(Result::ok);
    if !is_terminal || answer.is_none() {
        let _ = writeln!(prompt);
    }
    match answer.map(|answer| answer.trim().to_ascii_lowercase()).as_deref() {
        Some("y" | "yes") => Ok(()),
        Some(_) => bail!("nothing was done; answer y, or add --yes, to go ahead"),
        None => bail!("this is maintenance and nobody answered; add --yes to go ahead"),
    }
}
