//! The fields of a frame's data. Numbers are big-endian.

use crate::{EncodeError, Unreadable};

const TRUNCATED: Unreadable = Unreadable::Malformed("the data end inside a field");

/// Reads fields from the front of a frame's data.
pub(crate) struct Reader<'a>(pub(crate) &'a [u8]);

impl Reader<'_> {
    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], Unreadable> {
        let (field, rest) = self.0.split_first_chunk().ok_or(TRUNCATED)?;
        self.0 = rest;
        Ok(*field)
    }

    pub(crate) fn u8(&mut self) -> Result<u8, Unreadable> {
        self.array().map(u8::from_be_bytes)
    }

    pub(crate) fn u16(&mut self) -> Result<u16, Unreadable> {
        self.array().map(u16::from_be_bytes)
    }

    pub(crate) fn u32(&mut self) -> Result<u32, Unreadable> {
        self.array().map(u32::from_be_bytes)
    }

    /// A byte of 0 or 1, which chooses between two forms of a message.
    pub(crate) fn flag(&mut self) -> Result<bool, Unreadable> {
        match self.u8()? {
            0 => Ok(false),
            1 => Ok(true),
            _ => Err(Unreadable::Malformed("the mode is neither 0 nor 1")),
        }
    }

    /// An optional field, which is read only if `is_present`.
    pub(crate) fn optional<T>(
        &mut self,
        is_present: bool,
        read: impl FnOnce(&mut Self) -> Result<T, Unreadable>,
    ) -> Result<Option<T>, Unreadable> {
        is_present.then(|| read(self)).transpose()
    }

    /// A count in one byte, followed by that many items.
    pub(crate) fn list<T>(
        &mut self,
        mut read: impl FnMut(&mut Self) -> Result<T, Unreadable>,
    ) -> Result<Vec<T>, Unreadable> {
        (0..self.u8()?).map(|_| read(self)).collect()
    }

    /// A length in one byte, followed by that many bytes.
    pub(crate) fn bytes(&mut self) -> Result<Vec<u8>, Unreadable> {
        self.list(Self::u8)
    }

    /// Like [`Reader::bytes`], for a field that must end the data.
    pub(crate) fn last_bytes(&mut self) -> Result<Vec<u8>, Unreadable> {
        let bytes = self.bytes()?;
        self.expect_end()?;
        Ok(bytes)
    }

    /// Fails if any data are left. After a field of variable size, that means a wrong length.
    pub(crate) fn expect_end(&self) -> Result<(), Unreadable> {
        let surplus = Unreadable::Malformed("the data go on after the last field");
        if self.0.is_empty() { Ok(()) } else { Err(surplus) }
    }
}

/// Writes a count in one byte.
pub(crate) fn put_count(out: &mut Vec<u8>, count: usize) -> Result<(), EncodeError> {
    out.push(count.try_into().map_err(|_| EncodeError::TooLong)?);
    Ok(())
}

/// Writes bytes after their length.
pub(crate) fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) -> Result<(), EncodeError> {
    put_count(out, bytes.len())?;
    out.extend(bytes);
    Ok(())
}
