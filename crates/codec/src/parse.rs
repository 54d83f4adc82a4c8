//! The verdict on the bytes at the start of a slice.

/// Reads one frame from the start of a slice. It never searches: the caller slides.
pub trait Parser {
    /// What a frame means.
    type Message;

    /// Judges the start of `bytes`, which may be empty or run on past the frame.
    ///
    /// It answers [`Parsed::Invalid`] as early as it can, because a caller waits on
    /// [`Parsed::Incomplete`].
    fn parse(&self, bytes: &[u8]) -> Parsed<Self::Message>;
}

impl<M, F: Fn(&[u8]) -> Parsed<M>> Parser for F {
    type Message = M;

    fn parse(&self, bytes: &[u8]) -> Parsed<M> {
        self(bytes)
    }
}

/// What the start of a slice holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Parsed<M> {
    /// A whole frame.
    Frame {
        /// How many bytes it takes, at least 1.
        len: usize,
        /// What it means.
        message: M,
    },
    /// The beginning of a frame, perhaps.
    Incomplete,
    /// No frame starts here.
    Invalid(Fault),
}

impl<M> Parsed<M> {
    /// Converts the message.
    pub fn map<T>(self, convert: impl FnOnce(M) -> T) -> Parsed<T> {
        self.filter_map(|message| Some(convert(message)))
    }

    /// Converts the message; a frame that gives `None` is [`Fault::Unexpected`].
    pub fn filter_map<T>(self, convert: impl FnOnce(M) -> Option<T>) -> Parsed<T> {
        match self {
            Self::Frame { len, message } => match convert(message) {
                Some(message) => Parsed::Frame { len, message },
                None => Parsed::Invalid(Fault::Unexpected),
            },
            Self::Incomplete => Parsed::Incomplete,
            Self::Invalid(fault) => Parsed::Invalid(fault),
        }
    }

    /// Tries another reading. A frame beats a possible frame, which beats a fault.
    #[must_use]
    pub fn or_else(self, other: impl FnOnce() -> Self) -> Self {
        if matches!(self, Self::Frame { .. }) {
            return self;
        }
        match (self, other()) {
            (_, frame @ Self::Frame { .. }) => frame,
            (Self::Invalid(first), Self::Invalid(second)) => {
                Self::Invalid(if second.detail() > first.detail() { second } else { first })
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

/// Why bytes are no frame.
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
        /// What the frame carries.
        found: u16,
        /// What it should carry.
        computed: u16,
    },
}

impl Fault {
    /// How much the fault tells a reader, to choose among several.
    fn detail(self) -> u8 {
        match self {
            Self::Start => 0,
            Self::Unexpected => 1,
            Self::Truncated => 2,
            Self::Malformed(_) => 3,
            Self::Checksum { .. } => 4,
        }
    }
}
