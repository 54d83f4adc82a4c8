//! What a client of `share` may write to a device that has an interlock or a `max_on`.
//!
//! The rules see a write only as new values of entities. Many devices have other ways to switch an
//! output: an "all on" register, a word that toggles, or a register that mirrors the coils. So such
//! a device takes only what commands for its entities could have sent.

use bus2mqtt_model::{Failure, Job, Kind, Origin, Value};

use super::commands::RawWrite;
use super::device::ModbusDevice;
use super::span::{Span, table_name};
use super::write::Change;

impl ModbusDevice {
    /// Refuses a client's write that could switch a guarded output past the rules. `own_output` is
    /// an output outside the map, whose values the caller checks.
    pub(crate) async fn check_guarded_write(
        &self,
        write: &RawWrite,
        own_output: Option<Span>,
        job: &Job,
    ) -> Result<(), Failure> {
        let is_from_share = matches!(job.origin(), Origin::Share { .. });
        if !is_from_share || !self.handle.has_guarded_output() {
            return Ok(());
        }
        for change in self.changes_made_by(write)? {
            check_command_words(&change)?;
        }
        for (address, word) in (write.span.address..=u16::MAX).zip(&write.words) {
            let span = Span { address, count: 1, ..write.span };
            if !own_output.is_some_and(|output| output.contains(span)) {
                self.check_described(span, *word).await?;
            }
        }
        Ok(())
    }

    /// Refuses a word for one address, unless each bit belongs to an entity or stays as it is.
    async fn check_described(&self, span: Span, word: u16) -> Result<(), Failure> {
        let place = format!("{} {}", table_name(span.table), span.address);
        let Some(register) = self.map.written_by(span).next() else {
            return Err(refusal(format!("no writable register is described at {place}")));
        };
        let mut described_bits = 0;
        for field in self.map.written_by(span) {
            described_bits |= field.written_mask_at(span.address);
        }
        if described_bits == u16::MAX {
            return Ok(());
        }
        let current = self.read_current(register).await?;
        let current = register.write_span.and_then(|own| own.slice_for(span, &current));
        match current {
            Some([current]) if (current ^ word) & !described_bits == 0 => Ok(()),
            _ => Err(refusal(format!("it changes bits of {place} that no writable register has"))),
        }
    }
}

/// A switch may read any word but 0 as on, and a button takes any for a press. To the device, such
/// a word may be another command.
fn check_command_words(change: &Change<'_>) -> Result<(), Failure> {
    let Change { register, words, value } = change;
    let entity = &register.entity;
    let has_fixed_words = entity.is_binary() || entity.kind == Kind::Button;
    // A word that is no value at all is refused later, as on any device.
    if !has_fixed_words || *value == Value::None {
        return Ok(());
    }
    if register.format.encode(value, words).as_ref() == Some(words) {
        return Ok(());
    }
    Err(refusal(format!("no command for {} writes this", entity.key)))
}

fn refusal(cause: String) -> Failure {
    Failure::refused(format!(
        "{cause}, and a device with an interlock or max_on takes only writes that its registers \
         describe"
    ))
}
