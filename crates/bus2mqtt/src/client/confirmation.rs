//! Asks the user to confirm a maintenance action.

use std::io::{self, IsTerminal, Write};
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Result, bail};

use super::text::printable;

/// A script that leaves our stdin open and never answers must not hang.
const TIMEOUT_WITHOUT_TERMINAL: Duration = Duration::from_secs(5);

/// Asks on stderr, and fails unless the user answers yes.
pub(super) fn ask(question: &str) -> Result<()> {
    let _ = write!(io::stderr(), "{} [y/N] ", printable(question));
    let answer = read_answer();
    // On a terminal, the user's Enter has ended the line of the question.
    if answer.is_none() || !io::stdin().is_terminal() {
        let _ = writeln!(io::stderr());
    }
    let Some(answer) = answer else {
        bail!("nothing was done, because this action needs confirmation; add --yes to go ahead");
    };
    match answer.trim().to_ascii_lowercase().as_str() {
        "y" | "yes" => Ok(()),
        _ => bail!("nothing was done; answer y, or add --yes, to go ahead"),
    }
}

/// Reads one line from stdin. `None` if stdin has ended or the time is up.
fn read_answer() -> Option<String> {
    // A read from stdin cannot have a timeout, so it runs on another thread.
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || {
        if let Some(Ok(line)) = io::stdin().lines().next() {
            let _ = sender.send(line);
        }
    });
    if io::stdin().is_terminal() {
        receiver.recv().ok()
    } else {
        receiver.recv_timeout(TIMEOUT_WITHOUT_TERMINAL).ok()
    }
}
