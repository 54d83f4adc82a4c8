//! A command's right to go on the wire.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::Instant;

use crate::{ErrorCode, Failure};

/// A user's command that is not on the wire within this time is never sent.
pub const COMMAND_DEADLINE: Duration = Duration::from_secs(5);

/// A command's right to go on the wire. The bus shows it before every attempt.
///
/// It can expire or be cancelled until the device has answered once; after that, the rest of the
/// conversation goes through.
#[derive(Clone, Debug)]
pub struct Ticket(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    deadline: Option<Instant>,
    state: watch::Sender<State>,
}

#[derive(Debug, Default)]
struct State {
    answered: bool,
    cancelled: Option<Failure>,
}

impl Ticket {
    /// A ticket that expires at `deadline`, or never.
    pub fn new(deadline: Option<Instant>) -> Self {
        Self(Arc::new(Inner { deadline, state: watch::Sender::default() }))
    }

    /// Whether the command may be sent now.
    pub fn check(&self, now: Instant) -> Result<(), Failure> {
        let state = self.0.state.borrow();
        match &state.cancelled {
            _ if state.answered => Ok(()),
            Some(failure) => Err(failure.clone()),
            None if self.0.deadline.is_some_and(|deadline| now >= deadline) => Err(expired()),
            None => Ok(()),
        }
    }

    /// Whether it never expires, as for a write that keeps an output safe. Those go first.
    pub fn is_urgent(&self) -> bool {
        self.0.deadline.is_none()
    }

    /// Whether the two are the same command's.
    pub fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Notes that the device has answered.
    pub fn mark_answered(&self) {
        self.0.state.send_modify(|state| state.answered = true);
    }

    /// Whether the device has answered, so that the command may be applied however it ends.
    pub fn was_answered(&self) -> bool {
        self.0.state.borrow().answered
    }

    /// Withdraws the command, unless the device has answered it already.
    pub fn cancel(&self, reason: Failure) {
        self.0.state.send_modify(|state| {
            state.cancelled.get_or_insert(reason);
        });
    }

    /// The old name of [`Ticket::cancelled`].
    #[deprecated(note = "renamed to `cancelled`")]
    pub async fn void(&self) -> Failure {
        self.cancelled().await
    }

    /// Waits until [`Ticket::check`] fails, which may be never.
    pub async fn cancelled(&self) -> Failure {
        let mut changes = self.0.state.subscribe();
        loop {
            let now = Instant::now();
            if let Err(failure) = self.check(now) {
                return failure;
            }
            match self.0.deadline.filter(|deadline| *deadline > now) {
                Some(deadline) => drop(tokio::time::timeout_at(deadline, changes.changed()).await),
                None => drop(changes.changed().await),
            }
        }
    }
}

fn expired() -> Failure {
    Failure::new(ErrorCode::Busy, "the line was not free within 5 s, so the command was dropped")
}
