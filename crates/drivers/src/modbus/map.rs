//! A device's registers, and the reads that cover them.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bus2mqtt_bus::LineSettings;
use bus2mqtt_codec_modbus::{Operation, Table};
use bus2mqtt_model::{Description, Entity, Name};

use super::config::Template;
use super::format::Format;
use crate::place::is_switch;
use crate::protocol::line_share;

/// The bytes of a read request, and those of its reply besides the values.
pub(super) const READ_OVERHEAD: (usize, usize) = (8, 5);

/// A run of items in a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Span {
    pub(super) table: Table,
    pub(super) address: u16,
    pub(super) count: u16,
}

/// One entity, and where it lies. Two of a map have the same span, or nothing in common.
#[derive(Debug, PartialEq)]
pub(super) struct Register {
    pub(super) entity: Entity,
    pub(super) span: Span,
    pub(super) format: Format,
    /// If not the device's.
    pub(super) poll: Option<Duration>,
    /// Whether a single item is written with function 15 or 16, if not as the device says.
    pub(super) writes_many: Option<bool>,
}

/// What a device takes in one request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Dialect {
    /// Whether one register is written with function 16.
    pub(super) writes_many: bool,
    pub(super) max_gap: u16,
    pub(super) max_read: u16,
}

/// A device's registers. Devices that have the same ones share it.
#[derive(Debug, PartialEq)]
pub(crate) struct RegisterMap {
    /// As they were declared.
    pub(super) registers: Vec<Arc<Register>>,
    /// By period and place, so that those of one read follow each other.
    pub(super) sorted: Vec<Arc<Register>>,
    /// The parts of `sorted` that are read together.
    pub(super) blocks: Vec<Range<usize>>,
    pub(super) dialect: Dialect,
    poll: Duration,
    template: Option<Arc<Template>>,
}

impl Span {
    pub(super) fn end(self) -> u32 {
        u32::from(self.address) + u32::from(self.count)
    }

    pub(super) fn overlaps(self, other: Self) -> bool {
        self.table == other.table
            && u32::from(self.address) < other.end()
            && u32::from(other.address) < self.end()
    }

    /// The items of `inner`, out of those of this span, if they all lie in it.
    pub(super) fn pick(self, inner: Self, items: &[u16]) -> Option<&[u16]> {
        let start = usize::from(inner.address.checked_sub(self.address)?);
        items.get(start..start + usize::from(inner.count)).filter(|_| self.table == inner.table)
    }

    /// The request that writes it; with `many`, function 15 or 16 even for one item.
    pub(super) fn write(self, values: Vec<u16>, many: bool) -> Operation {
        let address = self.address;
        match (self.table.holds_bits(), &values[..]) {
            (true, &[bit]) if !many => Operation::WriteCoil { address, on: bit != 0 },
            (false, &[value]) if !many => Operation::WriteRegister { address, value },
            (true, bits) => {
                Operation::WriteCoils { address, values: bits.iter().map(|it| *it != 0).collect() }
            }
            (false, _) => Operation::WriteRegisters { address, values },
        }
    }

    /// How many items lie between it and one further on.
    fn gap_to(self, next: Self) -> u32 {
        u32::from(next.address).saturating_sub(self.end())
    }
}

impl Register {
    /// Its [`Place::point`](crate::Place::point).
    fn point(&self) -> String {
        let table = match self.span.table {
            Table::Coil => "coil",
            Table::Discrete => "discrete",
            Table::Input => "input",
            Table::Holding => "holding",
        };
        let address = self.span.address;
        match self.format.flag_position() {
            Some((offset, bit)) => format!("{table} {} bit {bit}", address + offset),
            None => format!("{table} {address}"),
        }
    }
}

impl RegisterMap {
    pub(super) fn new(
        registers: Vec<Arc<Register>>,
        dialect: Dialect,
        poll: Duration,
        template: Option<Arc<Template>>,
    ) -> Self {
        let mut sorted = registers.clone();
        sorted.sort_by_key(|register| (register.poll.unwrap_or(poll), register.span));
        let mut blocks: Vec<Range<usize>> = Vec::new();
        for (at, next) in sorted.iter().enumerate() {
            let joins = |block: &&mut Range<usize>| {
                let (first, last) = (&sorted[block.start], sorted[at - 1].span);
                let most = u32::from(last.table.most_read().min(dialect.max_read));
                let is_near = last.table == next.span.table
                    && last.gap_to(next.span) <= dialect.max_gap.into()
                    && next.span.end() <= u32::from(first.span.address) + most;
                first.poll.unwrap_or(poll) == next.poll.unwrap_or(poll)
                    && (is_near || last == next.span)
            };
            match blocks.last_mut().filter(joins) {
                Some(block) => block.end += 1,
                None => blocks.push(at..at + 1),
            }
        }
        Self { registers, sorted, blocks, dialect, poll, template }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.registers.is_empty()
    }

    /// One for each register, as they were declared.
    pub(crate) fn entities(&self) -> Vec<Entity> {
        self.registers.iter().map(|register| register.entity.clone()).collect()
    }

    /// Where the register with this key lies.
    pub(crate) fn point_of(&self, entity: &str) -> Option<String> {
        let register = self.registers.iter().find(|register| register.entity.key == entity)?;
        Some(register.point())
    }

    /// How often the register with this key is read.
    pub(crate) fn period_of(&self, entity: &str) -> Option<Duration> {
        let register = self.registers.iter().find(|register| register.entity.key == entity)?;
        Some(register.poll.unwrap_or(self.poll))
    }

    /// The key of the switch that lies at this point.
    pub(crate) fn switch_at(&self, point: &str) -> Option<Name> {
        let mut switches = self.registers.iter().filter(|register| is_switch(&register.entity));
        let switch = switches.find(|register| register.point() == point)?;
        Some(switch.entity.key.clone())
    }

    /// The shortest of its periods; the device's if it has no registers.
    pub(crate) fn shortest_period(&self) -> Duration {
        self.sorted.first().and_then(|fastest| fastest.poll).unwrap_or(self.poll)
    }

    /// The share of the line's time that its reads need.
    pub(crate) fn demand(&self, line: &LineSettings) -> f64 {
        let (request, reply) = READ_OVERHEAD;
        let share = |block: &Range<usize>| {
            let Span { table, count, .. } = self.span(block);
            line_share(line, request, reply + table.data_len(count), self.period(block))
        };
        self.blocks.iter().map(share).sum()
    }

    pub(super) fn describe(&self) -> Description {
        let mut description = Description::new(self.entities(), super::actions());
        if let Some(template) = &self.template {
            description.manufacturer.clone_from(&template.manufacturer);
            description.model.clone_from(&template.model);
        }
        description
    }

    /// What a read of this part of `sorted` covers.
    pub(super) fn span(&self, members: &Range<usize>) -> Span {
        let (first, last) = (self.sorted[members.start].span, self.sorted[members.end - 1].span);
        Span { count: last.address - first.address + last.count, ..first }
    }

    pub(super) fn period(&self, members: &Range<usize>) -> Duration {
        self.sorted[members.start].poll.unwrap_or(self.poll)
    }

    /// Where to cut a read in two: at its widest gap, else in the middle, and never inside a value.
    pub(super) fn cut(&self, members: &Range<usize>) -> Option<usize> {
        let around = |at: &usize| (self.sorted[at - 1].span, self.sorted[*at].span);
        let middle = members.start.midpoint(members.end);
        (members.start + 1..members.end)
            .filter(|at| around(at).0 != around(at).1)
            .max_by_key(|at| (around(at).0.gap_to(around(at).1), Reverse(at.abs_diff(middle))))
    }
}
