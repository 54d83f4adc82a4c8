//! Keeps the retained topics (values, availability and discovery) in step with the hub.
//!
//! | File | Job |
//! |---|---|
//! | `read_back.rs` | tells the delivery check what should be on the broker |
//! | `publisher.rs` | decides what to publish, and in which order |
//! | `announce.rs` | publishes a device's discovery, and deletes the topics that it has lost |
//! | `published.rs` | what this connection has published of one device |
//! | `former_bases.rs` | deletes what is left under an earlier base topic |
//! | `removals.rs` | the deletions that the broker has yet to confirm |
//! | `manifest.rs` | the stored list of our topics, from which a later run can delete them |

mod announce;
mod former_bases;
mod manifest;
mod published;
mod publisher;
mod read_back;
mod removals;

pub(crate) use self::manifest::Manifest;
pub(crate) use self::publisher::RetainedPublisher;
pub(crate) use self::read_back::{RetainedTopic, TopicKind};
