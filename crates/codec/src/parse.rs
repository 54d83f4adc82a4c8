//! The [`Parser`] trait, and its result.

/// Reads one frame from the start of a slice.
///
/// It does not search for a frame. After [`Parsed::Invalid`], the caller tries again one byte on.
pub trait Parser {
    /// The decoded content of a frame.
    type Message;

    /// Parses the start of `bytes`, which may be empty or go on past the frame.
    ///
    /// Return [`Parsed::Invalid`] as early as possible, because [`Parsed::Incomplete`] makes the
    /// caller wait for more bytes.
    fn parse(&self, bytes: &[u8]) -> Parsed<Self::Message>;
}

impl<M, F: Fn(&[u8]) -> Parsed<M>> Parser for F {
    type Message = M;

    fn parse(&self, bytes: &[u8]) -> Parsed<M> {
        self(bytes)
    }
}

/// What a [`Parser`] has found at the start of a slice.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Parsed<M> {
    /// A whole frame.
    Frame {
        /// The length of the frame in bytes, at least 1.
        len: usize,
        /// The decoded content.
        message: M,
    },
    /// The bytes so far may be the beginning of a frame. More are needed to tell.
    Incomplete,
    /// No frame starts here.
    Invalid(Fault),
}

impl<M> Parsed<M> {
    /// Converts the message.
    pub fn map<T>(self, convert: impl FnOnce(M) -> T) -> Parsed<T> {
        self.try_map(|message| Ok(convert(message)))
    }

    /// Converts the message with a step that can find the frame invalid.
    #[doc(hidden)]
    pub fn try_map<T>(self, convert: impl FnOnce(M) -> Result<T, Fault>) -> Parsed<T> {
        match self {
            Self::Frame { len, message } => match convert(message) {
                Ok(message) => Parsed::Frame { len, message },
                Err(fault) => Parsed::Invalid(fault),
            },
            Self::Incomplete => Parsed::Incomplete,
            Self::Invalid(fault) => Parsed::Invalid(fault),
        }
    }

    /// Converts the message. A frame that gives `None` becomes [`Fault::Unexpected`].
    pub fn filter_map<T>(self, convert: impl FnOnce(M) -> Option<T>) -> Parsed<T> {
        self.try_map(|message| convert(message).ok_or(Fault::Unexpected))
    }

    /// Tries another parser, unless this is a frame.
    ///
    /// Of the two results, a frame wins over `Incomplete`, which wins over a fault. Of two faults,
    /// the more specific one wins.
    #[must_use]
    pub fn or_else(self, other: impl FnOnce() -> Self) -> Self {
        if matches!(self, Self::Frame { .. }) {
            return self;
        }
        match (self, other()) {
            (_, frame @ Self::Frame { .. }) => frame,
            (Self::Invalid(first), Self::Invalid(second)) => {
                let more_specific =
                    if second.specificity() > first.specificity() { second } else { first };
                Self::Invalid(more_specific)
            }
            _ => Self::Incomplete,
        }
    }

    /// The message, if there is a frame.
    pub fn message(self) -> Option<M> {
        match self {
            Self::Frame { message, .. } => Some(message),
            Self::Incomplete | Self::Invalid(_) => None,
        }
    }
}

/// Why some bytes are not a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// The first bytes are not those of a frame.
    #[error("no frame starts like this")]
    Start,
    /// It is not the frame that was asked for.
    #[error("not the frame that was expected")]
    Unexpected,
    /// The bytes ended inside the frame.
    #[error("the frame is cut short")]
    Truncated,
    /// A field is impossible; the text says which.
    #[error("{0}")]
    Malformed(&'static str),
    /// The frame is damaged.
    #[error("wrong checksum: the frame has 0x{found:02X}, its bytes give 0x{computed:02X}")]
    Checksum {
        /// The checksum in the frame.
        found: u16,
        /// The checksum of the frame's bytes.
        computed: u16,
    },
}

impl Fault {
    /// Ranks the faults by how much they tell about the frame.
    fn specificity(self) -> u8 {
        match self {
            Self::Start => 0,
            Self::Unexpected => 1,
            Self::Truncated => 2,
            Self::Malformed(_) => 3,
            Self::Checksum { .. } => 4,
        }
    }
}
