//! Where a device's values lie, and which of them are read together.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::LineSettings;
use bus2mqtt_codec_modbus::{Operation, Table};
use bus2mqtt_model::{Entity, Name};

use super::format::Format;
use crate::place::is_switch;
use crate::protocol::line_share;

const READ_REQUEST_LEN: usize = 8;
/// The bytes of a read's reply besides its values.
pub(super) const READ_REPLY_OVERHEAD: usize = 5;

pub(super) const TABLES: [Table; 4] = [Table::Holding, Table::Input, Table::Coil, Table::Discrete];

/// What users call a table. It is also a part of stored places.
pub(super) fn table_name(table: Table) -> &'static str {
    match table {
        Table::Holding => "holding",
        Table::Input => "input",
        Table::Coil => "coil",
        Table::Discrete => "discrete",
    }
}

/// Consecutive addresses in one table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span {
    pub(super) table: Table,
    pub(super) address: u16,
    pub(super) count: u16,
}

/// The function that writes one coil or one register. Several always take function 15 or 16.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum WriteFunction {
    /// Function 5 or 6.
    Single,
    /// Function 15 or 16.
    Multiple,
}

/// One `[register.<name>]` table: an entity, and where and how the device holds its value.
#[derive(Debug, PartialEq)]
pub(super) struct Register {
    pub(super) entity: Entity,
    /// Two registers of a map have either the same span or no address in common.
    pub(super) span: Span,
    pub(super) format: Format,
    /// `None` to use the device's.
    pub(super) poll: Option<Duration>,
    /// `None` to use the device's.
    pub(super) write_function: Option<WriteFunction>,
}

/// Which requests a device accepts. See the configuration keys of the same names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct RequestLimits {
    /// For holding registers only.
    pub(super) write_function: WriteFunction,
    pub(super) max_gap: u16,
    pub(super) max_read: u16,
}

/// A device's registers. Devices that have the same ones share a map.
#[derive(Debug, PartialEq)]
pub(crate) struct RegisterMap {
    /// In the order of the configuration.
    declared: Vec<Arc<Register>>,
    /// By period and then by address, so that the registers of one read follow each other.
    sorted: Vec<Arc<Register>>,
    /// The ranges of `sorted` that one request can read.
    blocks: Vec<Range<usize>>,
    limits: RequestLimits,
    /// The device's period.
    poll: Duration,
}

impl Span {
    pub(crate) const fn holding(address: u16, count: u16) -> Self {
        Self { table: Table::Holding, address, count }
    }

    /// The address after its last.
    pub(super) fn end(self) -> u32 {
        u32::from(self.address) + u32::from(self.count)
    }

    pub(super) fn overlaps(self, other: Self) -> bool {
        self.table == other.table
            && u32::from(self.address) < other.end()
            && u32::from(other.address) < self.end()
    }

    pub(super) fn contains(self, inner: Self) -> bool {
        self.table == inner.table && self.address <= inner.address && inner.end() <= self.end()
    }

    /// Takes the words of `inner` out of this span's `words`. `None` unless it lies wholly inside.
    pub(super) fn slice_for(self, inner: Self, words: &[u16]) -> Option<&[u16]> {
        if self.table != inner.table {
            return None;
        }
        let start = usize::from(inner.address.checked_sub(self.address)?);
        words.get(start..start + usize::from(inner.count))
    }

    pub(super) fn read_operation(self) -> Operation {
        Operation::Read { table: self.table, address: self.address, count: self.count }
    }

    pub(super) fn write_operation(self, words: Vec<u16>, function: WriteFunction) -> Operation {
        let address = self.address;
        let is_single = words.len() == 1 && function == WriteFunction::Single;
        if self.table.holds_bits() && is_single {
            Operation::WriteCoil { address, on: words[0] != 0 }
        } else if self.table.holds_bits() {
            Operation::WriteCoils { address, values: words.iter().map(|word| *word != 0).collect() }
        } else if is_single {
            Operation::WriteRegister { address, value: words[0] }
        } else {
            Operation::WriteRegisters { address, values: words }
        }
    }

    /// The share of the line's time that it takes to read this every `period`.
    pub(crate) fn line_share(self, line: &LineSettings, period: Duration) -> f64 {
        let reply_len = READ_REPLY_OVERHEAD + self.table.data_len(self.count);
        line_share(line, READ_REQUEST_LEN, reply_len, period)
    }

    /// How many addresses lie between it and a later span.
    fn gap_to(self, next: Self) -> u32 {
        u32::from(next.address).saturating_sub(self.end())
    }
}

impl Register {
    /// Its [`Place::point`](crate::Place::point).
    fn point(&self) -> String {
        let table = table_name(self.span.table);
        let address = self.span.address;
        match self.format.flag_position() {
            Some(flag) => format!("{table} {} bit {}", address + flag.word, flag.bit),
            None => format!("{table} {address}"),
        }
    }
}

impl RegisterMap {
    pub(super) fn new(declared: Vec<Arc<Register>>, limits: RequestLimits, poll: Duration) -> Self {
        let mut sorted = declared.clone();
        sorted.sort_by_key(|register| (register.poll.unwrap_or(poll), register.span));
        let mut map = Self { declared, sorted, blocks: Vec::new(), limits, poll };
        let mut blocks: Vec<Range<usize>> = Vec::new();
        for (index, register) in map.sorted.iter().enumerate() {
            match blocks.last_mut() {
                Some(block) if map.can_extend(block, register) => block.end += 1,
                _ => blocks.push(index..index + 1),
            }
        }
        map.blocks = blocks;
        map
    }

    /// Whether the request that reads `block` can also read the register after it.
    fn can_extend(&self, block: &Range<usize>, next: &Register) -> bool {
        let span = self.span_of(block);
        if span.table != next.span.table || self.period_of_block(block) != self.period(next) {
            return false;
        }
        // A flag lies in the same registers as the value before it, and makes the read no longer.
        if span.overlaps(next.span) {
            return true;
        }
        let max_read = span.table.most_read().min(self.limits.max_read);
        let new_count = next.span.end() - u32::from(span.address);
        span.gap_to(next.span) <= self.limits.max_gap.into() && new_count <= max_read.into()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.declared.is_empty()
    }

    /// One for each register, in the order of the configuration.
    pub(crate) fn entities(&self) -> Vec<Entity> {
        self.declared.iter().map(|register| register.entity.clone()).collect()
    }

    /// In the order of the configuration.
    pub(super) fn registers(&self) -> &[Arc<Register>] {
        &self.declared
    }

    pub(super) fn register(&self, entity: &str) -> Option<&Register> {
        self.declared.iter().map(Arc::as_ref).find(|register| register.entity.key == entity)
    }

    /// The registers that have an address in `span`.
    pub(super) fn overlapping(&self, span: Span) -> impl Iterator<Item = &Arc<Register>> {
        self.sorted.iter().filter(move |register| register.span.overlaps(span))
    }

    /// The [`Place::point`](crate::Place::point) of an entity.
    pub(crate) fn point_of(&self, entity: &str) -> Option<String> {
        self.register(entity).map(Register::point)
    }

    /// The key of the switch that lies at this point.
    pub(crate) fn switch_at(&self, point: &str) -> Option<Name> {
        let mut switches = self.declared.iter().filter(|register| is_switch(&register.entity));
        let switch = switches.find(|register| register.point() == point)?;
        Some(switch.entity.key.clone())
    }

    /// How often an entity is read.
    pub(crate) fn period_of(&self, entity: &str) -> Option<Duration> {
        self.register(entity).map(|register| self.period(register))
    }

    /// The device's period if it has no registers.
    pub(super) fn shortest_period(&self) -> Duration {
        self.sorted.first().map_or(self.poll, |fastest| self.period(fastest))
    }

    pub(super) fn period(&self, register: &Register) -> Duration {
        register.poll.unwrap_or(self.poll)
    }

    /// The device's function for writing to a table.
    pub(super) fn write_function(&self, table: Table) -> WriteFunction {
        if table == Table::Holding { self.limits.write_function } else { WriteFunction::Single }
    }

    /// The share of the line's time that its reads need.
    pub(crate) fn line_share(&self, line: &LineSettings) -> f64 {
        let share_of = |block| self.span_of(block).line_share(line, self.period_of_block(block));
        self.blocks.iter().map(share_of).sum()
    }

    /// Each block is a range of registers that one request can read. The methods below take a block,
    /// or any part of one.
    pub(super) fn blocks(&self) -> &[Range<usize>] {
        &self.blocks
    }

    pub(super) fn begins_block(&self, index: usize) -> bool {
        self.blocks.binary_search_by_key(&index, |block| block.start).is_ok()
    }

    pub(super) fn registers_in(&self, block: &Range<usize>) -> &[Arc<Register>] {
        &self.sorted[block.clone()]
    }

    /// The addresses that a read of the block covers.
    pub(super) fn span_of(&self, block: &Range<usize>) -> Span {
        let first = self.sorted[block.start].span;
        let last = self.sorted[block.end - 1].span;
        Span { count: last.address - first.address + last.count, ..first }
    }

    pub(super) fn period_of_block(&self, block: &Range<usize>) -> Duration {
        self.period(&self.sorted[block.start])
    }

    /// The addresses of the block's first value, unless those are all of the block.
    pub(super) fn first_of_several(&self, block: &Range<usize>) -> Option<Span> {
        let first = self.sorted[block.start].span;
        (first != self.span_of(block)).then_some(first)
    }

    /// Where the second half begins if the block is split: after its widest gap, or else in the
    /// middle. `None` if it is a single value, which is never divided.
    pub(super) fn split_point(&self, block: &Range<usize>) -> Option<usize> {
        let span_at = |index: usize| self.sorted[index].span;
        let middle = block.start.midpoint(block.end);
        let candidates =
            (block.start + 1..block.end).filter(|&index| span_at(index - 1) != span_at(index));
        candidates.max_by_key(|&index| {
            let gap = span_at(index - 1).gap_to(span_at(index));
            (gap, Reverse(index.abs_diff(middle)))
        })
    }
}
