use serde_json::Value as Json;

use crate::registers::add_reads;
use crate::rig::Rig;
use crate::timed_runs::set_run;

/// The properties of a schema, through references and `allOf`.
fn properties<'a>(description: &'a Json, schema: &'a Json) -> Vec<(&'a String, &'a Json)> {
    if let Some(reference) = schema["$ref"].as_str() {
        return properties(description, description.pointer(&reference[1..]).unwrap());
    }
    let parts = schema["allOf"].as_array().into_iter().flatten();
    let own = schema["properties"].as_object().into_iter().flatten();
    parts.flat_map(|part| properties(description, part)).chain(own).collect()
}

fn assert_described(description: &Json, schema: &Json, response: &Json) {
    match response {
        Json::Array(items) => {
            for item in items {
                assert_described(description, &schema["items"], item);
            }
        }
        Json::Object(fields) => {
            let known = properties(description, schema);
            for (key, value) in fields {
                let found = known.iter().find(|(name, _)| *name == key);
                let (_, schema) = found.unwrap_or_else(|| panic!("{key} is not described"));
                if key != "data" {
                    assert_described(description, schema, value);
                }
            }
        }
        _ => {}
    }
}

#[test]
fn every_route_is_described_with_every_field_that_it_answers_with() {
    let rig = Rig::new();
    rig.pumps.upgrades.add_permits(1);
    add_reads(&rig);
    set_run(&rig, "relay_1", Some(60));
    let description = rig.get("/api/openapi.json").json();
    let routes = [
        ("get", "/health", ""),
        ("get", "/ready", ""),
        ("get", "/api/devices", ""),
        ("get", "/api/devices/{device}", ""),
        ("get", "/api/buses/{bus}/registers", ""),
        ("put", "/api/devices/{device}/entities/{entity}", r#"{"value": "maybe", "id": 1}"#),
        ("post", "/api/devices/{device}/actions/{name}", ""),
        ("put", "/api/devices/{device}/firmware", "x"),
    ];
    for (method, route, body) in routes {
        let path = route.replace("{device}", "pumps").replace("{entity}", "relay_1");
        let path = path.replace("{bus}", "shed");
        let response =
            rig.request(&method.to_uppercase(), &path.replace("{name}", "get_key"), &[], body);
        let documented =
            &description["paths"][route][method]["responses"][response.status.to_string()];
        assert_described(
            &description,
            &documented["content"]["application/json"]["schema"],
            &response.json(),
        );
    }
    for route in ["/metrics", "/api/events", "/api/openapi.json"] {
        assert!(description["paths"][route]["get"]["responses"]["200"].is_object(), "{route}");
    }
    assert_eq!(description["components"]["securitySchemes"]["token"]["scheme"], "bearer");
}

#[test]
fn every_reference_leads_somewhere() {
    let response = Rig::new().get("/api/openapi.json");
    let references: Vec<_> = response.text.split(r##""$ref":"#"##).skip(1).collect();
    assert!(!references.is_empty());
    let description = response.json();
    for reference in references.iter().map(|rest| rest.split('"').next().unwrap()) {
        assert!(description.pointer(reference).is_some(), "{reference}");
    }
}
