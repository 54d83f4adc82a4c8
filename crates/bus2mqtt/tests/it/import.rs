//! The command `import`: its output file, and the variables of its environment.

use std::fs;
use std::path::Path;

use crate::harness::{Ended, bus2mqtt, finish};

const HUB: &str = "- {type: tcp, host: 127.0.0.1, port: 502}";

/// Imports `yaml` into the folder's config.toml.
async fn import(folder: &Path, yaml: &str) -> Ended {
    fs::write(folder.join("a.yaml"), yaml).unwrap();
    let mut command = bus2mqtt();
    command.current_dir(folder).env("SHED_HOST", "localhost").env("SHED_NAME", "hunter2");
    finish(command.args(["import", "home-assistant", "a.yaml", "--output", "config.toml"])).await
}

#[tokio::test]
async fn the_output_is_made_only_by_an_import_that_succeeds_and_replaces_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("config.toml");
    assert_eq!(import(folder.path(), "a: b: c").await.code, Some(2));
    assert!(!config.exists());

    assert_eq!(import(folder.path(), HUB).await.code, Some(0));
    let first = fs::read_to_string(&config).unwrap();
    assert!(first.contains("tcp://127.0.0.1:502"), "{first}");

    let ended = import(folder.path(), &HUB.replace("502", "503")).await;
    assert_eq!(ended.code, Some(2));
    assert!(ended.stderr.contains("it exists already"), "{ended:?}");
    assert_eq!(fs::read_to_string(&config).unwrap(), first);
}

#[tokio::test]
async fn a_variable_wins_over_its_default_and_is_printed_only_as_host_port_or_unit() {
    let folder = tempfile::tempdir().unwrap();
    let yaml = "- type: tcp\n  name: !env_var SHED_NAME\n  host: !env_var SHED_HOST 127.0.0.1\n  port: 502";
    let ended = import(folder.path(), yaml).await;
    let config = fs::read_to_string(folder.path().join("config.toml")).unwrap();
    assert!(config.contains("tcp://localhost:502"), "{config}");
    assert!(!config.contains("hunter2") && !ended.stderr.contains("hunter2"));
}
