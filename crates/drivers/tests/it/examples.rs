//! The table of simulated examples agrees with the table of protocols.

use std::collections::BTreeSet;

use bus2mqtt_drivers::{PROTOCOLS, Protocol};
use bus2mqtt_sim::{EXAMPLES, Fact, main_example};

use crate::rig::plan;

#[test]
fn every_protocol_has_a_simulated_example() {
    for protocol in PROTOCOLS {
        if let Err(advice) = main_example(protocol.name()) {
            panic!("{advice}");
        }
    }
}

#[test]
fn every_example_has_a_configuration_that_its_protocol_accepts() {
    for example in EXAMPLES {
        let protocol = Protocol::find(example.protocol).unwrap().name();
        let bus = format!("[bus.line]\nport = \"tcp://127.0.0.1:1\"\nprotocol = \"{protocol}\"\n");
        let device = example.build(None).device_table(example.model, "line");
        if let Err(error) = plan(&(bus + &device)) {
            panic!("the keys of the example {} are refused: {error}", example.model);
        }
    }
}

/// Otherwise a test could not tell whether a command with that payload was carried out.
#[test]
fn no_output_starts_with_its_first_payload() {
    for example in EXAMPLES {
        let Some(output) = example.output else { continue };
        let first = Fact::output(output.entity, output.payloads[0]);
        let facts = example.build(None).device.facts();
        assert!(!facts.contains(&first), "swap the payloads of the example {}", example.model);
    }
}

/// `simulate` names the device as its model, and several simulators may serve one gateway.
#[test]
fn no_two_examples_have_the_same_model_name() {
    let mut models = BTreeSet::new();
    for example in EXAMPLES {
        assert!(models.insert(example.model), "two examples are called {}", example.model);
    }
}
