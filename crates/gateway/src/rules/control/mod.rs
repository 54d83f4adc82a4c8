//! Controls: an output is on while all of a control's conditions hold.
//!
//! Nothing here knows the engine. Each file uses only those below it.
//!
//! | File | Job |
//! |---|---|
//! | `set` | all running controls, by output and by sensor |
//! | `running` | one running control, and its progress in setting its output |
//! | `document` | the stored format |
//! | `device` | the entities by which people see and set a control |
//! | `state` | what a control has decided, and what stands in its way |
//! | `status` | why an output is as it is, in words |
//! | `definition` | a `[control]` table |
//! | `schedule` | `during`, `days`, `every` and `for` |

pub(super) mod definition;
pub(super) mod device;
pub(super) mod document;
pub(super) mod running;
pub(super) mod schedule;
pub(super) mod set;
pub(super) mod state;
pub(super) mod status;
