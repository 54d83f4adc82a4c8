//! The gateway as a user who may not open its port or its state.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use bus2mqtt_sim::Line;

use crate::harness::{Gateway, Site, until};

const SHED: &str = "[bus.shed]\nport = \"./shed\"\nprotocol = \"rly8\"\n";

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

/// Root gives up its right to open anything, so that a mode of 0 applies to it too.
async fn start_unprivileged(site: &Site) -> Gateway {
    let mut run = site.command();
    if !rustix::process::geteuid().is_root() {
        return Gateway::start(&mut run).await;
    }
    let mut command = Command::new("setpriv");
    command.env_clear().args(["--securebits=+noroot", "--inh-caps=-all", "--ambient-caps=-all"]);
    Gateway::start(command.arg(run.get_program()).args(run.get_args())).await
}

#[tokio::test]
async fn field_fault_02_a_port_without_permission_is_named_with_its_fix() {
    let site = Site::new().await;
    site.plug("shed", &Line::new(Some(115_200)));
    set_mode(&site.path("shed"), 0);
    site.configure(SHED);
    let gateway = start_unprivileged(&site).await;
    until(|| gateway.log().contains("permission denied for")).await;
    assert!(gateway.log().contains("/shed; add the user to the port's group"));
    set_mode(&site.path("shed"), 0o600);
    until(|| gateway.log().contains("/shed is open")).await;
}

#[tokio::test]
async fn a_port_without_permission_is_named_with_its_own_group() {
    let site = Site::new().await;
    site.plug("shed", &Line::new(Some(115_200)));
    let port = site.path("shed");
    // Only root can give the port away. Any other user keeps the group that it has.
    let expected = if rustix::process::geteuid().is_root() {
        assert!(Command::new("chown").arg("daemon:daemon").arg(&port).status().unwrap().success());
        set_mode(&port, 0o660);
        "the port's group, daemon (`sudo usermod -aG daemon USER`)".to_owned()
    } else {
        set_mode(&port, 0);
        let stat = Command::new("stat").arg("-Lc%G").arg(&port).output().unwrap();
        format!("it now has the group {}", String::from_utf8(stat.stdout).unwrap().trim())
    };
    site.configure(SHED);
    let gateway = start_unprivileged(&site).await;
    until(|| gateway.log().contains(&expected)).await;
    assert!(gateway.get("/health").1.contains(&expected));
}

#[tokio::test]
async fn field_fault_27_state_without_permission_is_not_called_damaged() {
    for (forbidden, message) in [
        ("state", "Make the gateway's user its owner"),
        ("state/rules.json", "belongs to another user"),
    ] {
        let site = Site::new().await;
        fs::create_dir(site.path("state")).unwrap();
        fs::write(site.path("state/rules.json"), "{}").unwrap();
        set_mode(&site.path(forbidden), 0);
        site.configure("");
        let log = start_unprivileged(&site).await.log();
        set_mode(&site.path("state"), 0o700);
        assert!(log.contains(message) && !log.contains("is damaged"), "{log}");
    }
}
