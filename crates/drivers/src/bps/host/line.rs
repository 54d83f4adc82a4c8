//! The modules of one line: who is at which address, and what is stored about each.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Weak};

use bus2mqtt_codec_bps::{Codec, HOST, Route, TypeCodes};
use bus2mqtt_model::{Name, Stored};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::time::timeout;

use super::HostPlan;
use super::firmware::DISK_TIMEOUT;
use super::module::Module;
use super::record::{Record, Records};
use crate::bps::complaints::Complaints;
use crate::bps::remote::Remote;
use crate::bps::settings::Settings;
use crate::context::Context;

pub(super) struct Line {
    pub(super) plan: Arc<HostPlan>,
    pub(super) context: Context,
    pub(super) complaints: Arc<Complaints>,
    /// Held while a module changes its address, so that two cannot take the same.
    pub(super) moving: tokio::sync::Mutex<()>,
    /// Weak, because each holds the line.
    modules: Mutex<BTreeMap<u8, Weak<Module>>>,
    records: Mutex<Records>,
    stored: Stored<Records>,
    /// Whether there may be stored records that could not be read.
    was_unread: bool,
}

impl Line {
    pub(super) fn start(plan: Arc<HostPlan>, context: &Context) {
        let stored = context.stored::<Records>(&plan.bus);
        let loaded = stored.load();
        let was_unread = loaded.is_none() && stored.may_be_outdated();
        let mut known = loaded.unwrap_or_default().modules;
        let mut records = Records::default();
        let mut present = Vec::new();
        for settings in plan.possible() {
            let record = known.remove(&settings.name);
            if let Some(record) = record.or_else(|| (!plan.discovers()).then(Record::default)) {
                records.modules.insert(settings.name.clone(), record.clone());
                present.push((settings.into_owned(), record));
            }
        }
        let line = Arc::new(Self {
            complaints: Arc::new(Complaints::new(&plan.bus)),
            plan,
            context: context.clone(),
            moving: tokio::sync::Mutex::default(),
            modules: Mutex::default(),
            records: Mutex::new(records),
            stored,
            was_unread,
        });
        let unasked = context.bus.listen(Codec);
        for (settings, record) in present {
            line.add(settings, record);
        }
        if line.plan.discovers() {
            context.spawn(line.clone().search());
        }
        context.spawn(line.listen(unasked));
    }

    pub(super) fn module(&self, address: u8) -> Option<Arc<Module>> {
        self.modules.lock().get(&address)?.upgrade()
    }

    pub(super) fn modules(&self) -> Vec<Arc<Module>> {
        self.modules.lock().values().filter_map(Weak::upgrade).collect()
    }

    pub(super) fn remote(&self, address: u8, codes: TypeCodes, log: &Arc<Complaints>) -> Remote {
        Remote {
            is_sought: false,
            link: self.context.bus.link("bps", address),
            route: Route { from: HOST, to: address },
            codes,
            timeout: self.plan.timeout,
            complaints: log.clone(),
        }
    }

    /// Takes on a module that has answered at this address, unless it is known already.
    pub(super) fn adopt(self: &Arc<Self>, address: u8, record: Record) -> Option<Arc<Module>> {
        self.module(address).or_else(|| {
            let module = self.add(self.plan.found(address), record.clone())?;
            tracing::info!("bus {}: found {}", self.plan.bus, module.device.name());
            drop(self.store(module.device.name(), Some(record)));
            Some(module)
        })
    }

    /// Takes a module that was found out of the hub and out of storage.
    pub(super) fn forget(&self, module: &Module) {
        self.modules.lock().remove(&module.address());
        module.forgotten.cancel();
        module.device.remove();
        drop(self.store(module.device.name(), None));
    }

    pub(super) fn readdress(&self, old: u8, new: u8) {
        let mut modules = self.modules.lock();
        if let Some(module) = modules.remove(&old) {
            modules.insert(new, module);
        }
    }

    /// The storage reports its own failures, and saves whether or not this is awaited.
    pub(super) fn store(
        &self,
        name: &Name,
        record: Option<Record>,
    ) -> BoxFuture<'static, io::Result<()>> {
        let mut records = self.records.lock();
        match record {
            Some(record) => records.modules.insert(name.clone(), record),
            None => records.modules.remove(name),
        };
        self.stored.save(&records)
    }

    /// Whether the stored records exist and cannot be read. They cannot be replaced then either,
    /// which tells them from records that were never stored.
    pub(super) async fn has_unread_records(&self) -> bool {
        if !self.was_unread {
            return false;
        }
        let saving = self.stored.save(&self.records.lock());
        !matches!(timeout(DISK_TIMEOUT, saving).await, Ok(Ok(())))
    }

    fn add(self: &Arc<Self>, settings: Settings, record: Record) -> Option<Arc<Module>> {
        let address = settings.address;
        let module = Module::start(self, settings, record)?;
        self.modules.lock().insert(address, Arc::downgrade(&module));
        Some(module)
    }
}
