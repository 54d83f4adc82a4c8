//! Reading twice, for protocols whose checksum lets damage through.

use bus2mqtt_bus::{BusError, Lane};

use crate::polled::NO_VALID_REPLY;

/// Reads after the first, to find two in a row that agree.
const MAX_REREADS: u8 = 3;

/// Reads until a result `is_expected`, or two results in a row agree. The first read waits in `lane`,
/// and the others go ahead of the polls. If they never agree, that counts as noise on the line.
pub(crate) async fn read_until_agreed<'a, T: PartialEq, F>(
    mut lane: Lane<'a>,
    mut read: impl FnMut(Lane<'a>) -> F,
    is_expected: impl Fn(&T) -> bool,
) -> Result<T, BusError>
where
    F: Future<Output = Result<T, BusError>>,
{
    let mut last = None;
    for _ in 0..=MAX_REREADS {
        let result = read(lane).await?;
        if last.as_ref() == Some(&result) || is_expected(&result) {
            return Ok(result);
        }
        last = Some(result);
        lane = Lane::Confirm;
    }
    Err(NO_VALID_REPLY)
}
