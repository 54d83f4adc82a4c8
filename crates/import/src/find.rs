//! Finds the hubs, their entities and the calls of `modbus.write_*` in a document.

use crate::note::{Notes, label};
use crate::yaml::{Node, Value};

/// Each platform, and the key of its list in a hub.
pub(crate) const PLATFORMS: [(&str, &str); 7] = [
    ("sensor", "sensors"),
    ("binary_sensor", "binary_sensors"),
    ("switch", "switches"),
    ("light", "lights"),
    ("fan", "fans"),
    ("climate", "climates"),
    ("cover", "covers"),
];

pub(crate) struct Hub {
    pub(crate) node: Node,
    pub(crate) entities: Vec<Entity>,
}

pub(crate) struct Entity {
    pub(crate) platform: &'static str,
    pub(crate) node: Node,
    /// The `platform: modbus` block that it stands in, as entities once did.
    pub(crate) block: Option<Node>,
}

pub(crate) fn hubs(root: &Node, notes: &Notes) -> Vec<Hub> {
    let mut packages = vec![root];
    let listed = root.get("homeassistant").and_then(|core| core.get("packages"));
    // A file for `!include_dir_merge_named` has its packages at the top, each under its name.
    let named = root.entries().filter(|(_, node)| sections(node, "modbus").next().is_some());
    let listed = listed.into_iter().flat_map(Node::entries);
    packages.extend(listed.chain(named).map(|(_, package)| package));

    let mut nodes: Vec<&Node> = Vec::new();
    for package in &packages {
        nodes.extend(sections(package, "modbus"));
    }
    let may_be_hub = |node: &Node| is_hub(node) || matches!(node.value, Value::Secret { .. });
    if nodes.is_empty() && root.items().iter().any(may_be_hub) {
        nodes.extend(root.items());
    }
    let mut hubs: Vec<Hub> = nodes.into_iter().map(hub_from).collect();
    for package in packages {
        for (platform, _) in PLATFORMS {
            for block in sections(package, platform) {
                if text_of(block, "platform").as_deref() == Some("modbus") {
                    add_block(block, platform, &mut hubs, notes);
                }
            }
        }
    }
    hubs
}

fn text_of(node: &Node, key: &str) -> Option<String> {
    node.get(key)?.text()
}

fn is_hub(node: &Node) -> bool {
    node.get("type").is_some() && (node.get("port").is_some() || node.get("host").is_some())
}

/// The items under `domain:`, and under keys such as `domain garden:`.
fn sections<'a>(package: &'a Node, domain: &'a str) -> impl Iterator<Item = &'a Node> {
    let matching = package.entries().filter(move |(key, _)| key.split(' ').next() == Some(domain));
    matching.flat_map(|(_, section)| flat_items(section))
}

/// An included list may stand as one item of another list.
fn flat_items(list: &Node) -> impl Iterator<Item = &Node> {
    list.items().iter().flat_map(Node::items)
}

fn hub_from(node: &Node) -> Hub {
    let mut entities = Vec::new();
    for (platform, key) in PLATFORMS {
        for item in node.get(key).into_iter().flat_map(flat_items) {
            entities.push(Entity { platform, node: item.clone(), block: None });
        }
    }
    Hub { node: node.clone(), entities }
}

fn add_block(block: &Node, platform: &'static str, hubs: &mut [Hub], notes: &Notes) {
    let lists = ["registers", "coils", "inputs"].into_iter().filter_map(|key| block.get(key));
    let mut items: Vec<&Node> = lists.flat_map(flat_items).collect();
    if items.is_empty() {
        items.push(block);
    }
    for item in items {
        let wanted = text_of(item, "hub").or_else(|| text_of(block, "hub"));
        let has_only_one = hubs.len() == 1;
        let is_wanted = |hub: &&mut Hub| {
            let name = text_of(&hub.node, "name");
            let is_default = has_only_one || name.as_deref() == Some("default");
            name == wanted || (is_default && wanted.is_none())
        };
        match hubs.iter_mut().find(is_wanted) {
            Some(hub) => {
                hub.entities.push(Entity {
                    platform,
                    node: item.clone(),
                    block: Some(block.clone()),
                });
            }
            None => notes.add(
                &item.place,
                "this entity is left out, since its `hub` is not here; import configuration.yaml",
            ),
        }
    }
}

/// Names each call that stops working once the hub is gone. `caller` is the nearest name above.
pub(crate) fn note_write_calls(node: &Node, caller: Option<&str>, notes: &Notes) {
    match &node.value {
        Value::Text(text) if text.contains("modbus.write_") => {
            let action = if text.contains("modbus.write_coil") { "coil" } else { "register" };
            let caller = caller.map_or("this".to_owned(), |name| format!("\"{}\"", label(name)));
            notes.add(
                &node.place,
                format!(
                    "{caller} calls modbus.write_{action}, which stops working without the hub; \
                     give that {action} `writable = true` and set its entity instead"
                ),
            );
        }
        Value::List(items) => {
            for item in items.iter() {
                note_write_calls(item, caller, notes);
            }
        }
        Value::Map(entries) => {
            let own_name = text_of(node, "alias").or_else(|| text_of(node, "name"));
            let caller = caller.or(own_name.as_deref());
            for (key, child) in entries.iter().filter(|(key, _)| *key != "description") {
                // A script without an alias goes by its key.
                let is_script = child.get("sequence").is_some() && child.get("alias").is_none();
                note_write_calls(child, caller.or(is_script.then_some(key.as_str())), notes);
            }
        }
        _ => {}
    }
}
