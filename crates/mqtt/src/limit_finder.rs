//! Finds out whether the broker hung up over one of its limits, and notices when a limit is lifted.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::time::{Instant, sleep};

use crate::Settings;
use crate::client::{ConnectionError, Connector, Limits, SentSizes, ask_for_limits};

/// While a limit hinders us we ask again, with pauses that double from the first to the longest.
const FIRST_REVIEW_PAUSE: Duration = Duration::from_secs(2);
const MAX_REVIEW_PAUSE: Duration = Duration::from_secs(60);
/// Only sending the packet can test a guessed limit, and that may cost the connection. So the
/// pause before such a test grows fourfold each time.
const FIRST_GUESS_LIFETIME: Duration = Duration::from_secs(60);
const MAX_GUESS_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);

/// What is known of one broker's limits. It outlives a connection.
pub(crate) struct LimitFinder {
    /// What the broker said when we asked.
    stated: Limits,
    guess: Option<Guess>,
    guess_lifetime: Duration,
    /// The size of the packet that was on its way when the broker last hung up.
    last_suspect: Option<usize>,
    review: Option<BoxFuture<'static, Option<Limits>>>,
    review_pause: Duration,
}

/// A size limit that the broker does not state: it hung up twice over a packet of the same size.
struct Guess {
    refused_bytes: usize,
    expires_at: Instant,
}

impl LimitFinder {
    pub(crate) fn new() -> Self {
        Self {
            stated: Limits::default(),
            guess: None,
            guess_lifetime: FIRST_GUESS_LIFETIME,
            last_suspect: None,
            review: None,
            review_pause: FIRST_REVIEW_PAUSE,
        }
    }

    /// The limits to keep to.
    pub(crate) fn limits(&self) -> Limits {
        let guessed = self.guess.as_ref().map(|guess| guess.refused_bytes - 1);
        Limits { max_packet_bytes: guessed.or(self.stated.max_packet_bytes), ..self.stated }
    }

    /// The size limit, if the broker itself has named the one that we keep to.
    pub(crate) fn stated_max_packet_bytes(&self) -> Option<usize> {
        self.stated.max_packet_bytes.filter(|_| self.guess.is_none())
    }

    /// Returns the true cause if a limit is behind `error`, and otherwise `error` itself.
    pub(crate) async fn explain(
        &mut self,
        error: ConnectionError,
        sent: &SentSizes,
        connector: &dyn Connector,
        settings: &Settings,
    ) -> ConnectionError {
        self.review_soon();
        let suspect = sent.suspects().next();
        let is_hang_up = matches!(error, ConnectionError::Closed | ConnectionError::ClosedAtOnce);
        let is_suspicious = suspect.is_some() || error == ConnectionError::ClosedAtOnce;
        if !is_hang_up || !is_suspicious {
            // The broker may be restarting with other settings.
            self.guess = None;
            return error;
        }

        let was_retain_refused = self.stated.refuses_retained;
        if let Some(stated) = ask_for_limits(connector, settings, settings.id.clone()).await {
            self.stated = stated;
        }
        if self.stated.refuses_retained && !was_retain_refused {
            return ConnectionError::RetainRefused;
        }
        if let Some(bytes) = sent.suspects().find(|bytes| !self.stated.allows_size(*bytes)) {
            self.guess = None;
            return ConnectionError::TooLarge(bytes);
        }

        let Some(bytes) = suspect.filter(|_| sent.has_taken_a_message()) else { return error };
        if self.last_suspect != Some(bytes) {
            self.last_suspect = Some(bytes);
            return error;
        }
        let expires_at = Instant::now() + self.guess_lifetime;
        self.guess = Some(Guess { refused_bytes: bytes, expires_at });
        ConnectionError::TooLarge(bytes)
    }

    /// Makes the next review come after the shortest pause.
    pub(crate) fn review_soon(&mut self) {
        self.review = None;
        self.review_pause = FIRST_REVIEW_PAUSE;
    }

    /// Waits, and then brings [`LimitFinder::limits`] up to date. Safe to cancel.
    pub(crate) async fn review(&mut self, connector: &Arc<dyn Connector>, settings: &Settings) {
        let pause = self.review_pause;
        let has_stated_limits = self.stated != Limits::default();
        let review = self.review.get_or_insert_with(|| {
            let connector = connector.clone();
            let settings = settings.clone();
            Box::pin(async move {
                sleep(pause).await;
                if !has_stated_limits {
                    return None;
                }
                // With our own client id, the broker would close our connection.
                let client_id = format!("{}_limits", settings.id);
                ask_for_limits(&*connector, &settings, client_id).await
            })
        });
        if let Some(stated) = review.await {
            self.stated = stated;
        }
        self.review = None;
        self.review_pause = MAX_REVIEW_PAUSE.min(pause * 2);
        if self.guess.as_ref().is_some_and(|guess| Instant::now() >= guess.expires_at) {
            self.guess = None;
            self.guess_lifetime = MAX_GUESS_LIFETIME.min(self.guess_lifetime * 4);
        }
    }
}
