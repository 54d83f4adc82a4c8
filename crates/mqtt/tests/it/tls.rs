use std::path::PathBuf;
use std::sync::Arc;

use bus2mqtt_model::Secret;
use bus2mqtt_mqtt::Settings;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use tempfile::TempDir;

use crate::rig::{Rig, STATUS};

struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    folder: TempDir,
}

impl Authority {
    fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        Self { issuer, folder: TempDir::new().unwrap() }
    }

    fn write(&self, name: &str, content: String) -> Option<PathBuf> {
        let path = self.folder.path().join(name);
        std::fs::write(&path, content).unwrap();
        Some(path)
    }

    /// As Notepad would save it.
    fn ca_file(&self) -> Option<PathBuf> {
        self.write("ca.pem", format!("\u{feff}{}", self.issuer.pem().replace('\n', "\r\n")))
    }

    /// The files of a certificate and of its key.
    fn issue(&self, name: &str) -> (Option<PathBuf>, Option<PathBuf>) {
        let (params, key) =
            (CertificateParams::new([name.to_owned()]), KeyPair::generate().unwrap());
        let certificate = params.unwrap().signed_by(&key, &self.issuer).unwrap();
        let cert_file = self.write(&format!("{name}.pem"), certificate.pem());
        (cert_file, self.write(&format!("{name}.key"), key.serialize_pem()))
    }

    /// A rig whose broker has this name and requires a client certificate, which the bridge has.
    fn rig(&self, server_name: &str) -> Rig {
        #[expect(deprecated)]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut roots = RootCertStore::empty();
        roots.add(self.issuer.der().clone()).unwrap();
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone());
        let (cert_file, key_file) = self.issue(server_name);
        let chain = vec![CertificateDer::from_pem_file(cert_file.unwrap()).unwrap()];
        let config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(verifier.build().unwrap())
            .with_single_cert(chain, PrivateKeyDer::from_pem_file(key_file.unwrap()).unwrap());
        let mut rig = Rig::without_broker();
        rig.broker.listen(Some(Arc::new(config.unwrap()).into()));
        rig.settings.url = format!("mqtts://127.0.0.1:{}", rig.broker.port).parse().unwrap();
        rig.settings.ca_file = self.ca_file();
        (rig.settings.cert_file, rig.settings.key_file) = self.issue("gateway");
        rig
    }
}

async fn is_refused(mut rig: Rig, cause: &str) {
    rig.launch();
    rig.fails_with(cause).await;
    assert_eq!(rig.broker.state().connects, []);
}

#[tokio::test]
async fn a_private_authority_and_a_client_certificate_carry_states_commands_and_large_results() {
    let authority = Authority::new("ours");
    let mut rig = authority.rig("127.0.0.1");
    rig.settings.check().unwrap();
    rig.add_pump("pump");
    rig.start().await;
    rig.broker.send("gw/pump/relay/set", "ON");
    rig.retains("gw/pump/relay", "ON").await;
    rig.broker.send("gw/pump/action/records", "");
    assert_eq!(rig.json("gw/pump/result", 2).await[1]["ok"], true);
}

#[tokio::test]
async fn a_broker_from_another_authority_is_refused_until_the_file_is_corrected() {
    let authority = Authority::new("ours");
    let other = Authority::new("other");
    let mut rig = authority.rig("127.0.0.1");
    rig.settings.ca_file = other.ca_file();
    rig.launch();
    rig.fails_with("not trusted; set ca_file").await;
    assert_eq!(rig.broker.state().connects, []);
    other.write("ca.pem", authority.issuer.pem());
    rig.retains(STATUS, "online").await;
}

#[tokio::test]
async fn a_broker_with_another_name_is_refused() {
    let authority = Authority::new("ours");
    is_refused(authority.rig("broker.invalid"), "is for another name").await;
}

#[tokio::test]
async fn a_missing_or_foreign_client_certificate_is_named() {
    let authority = Authority::new("ours");
    let other = Authority::new("other");
    for (identity, cause) in
        [((None, None), "set cert_file"), (other.issue("gateway"), "refuses our certificate")]
    {
        let mut rig = authority.rig("127.0.0.1");
        (rig.settings.cert_file, rig.settings.key_file) = identity;
        is_refused(rig, cause).await;
    }
}

#[tokio::test]
async fn a_url_without_tls_for_a_port_with_it_is_named() {
    let authority = Authority::new("ours");
    let mut rig = authority.rig("127.0.0.1");
    let url = format!("mqtt://127.0.0.1:{}", rig.broker.port).parse().unwrap();
    rig.settings = Settings::new("gw", url);
    is_refused(rig, "mqtts://").await;
}

#[test]
fn the_check_names_the_key_at_fault() {
    let authority = Authority::new("ours");
    let mut good = Settings::new("gw", "mqtts://localhost".parse().unwrap());
    good.ca_file = authority.ca_file();
    (good.cert_file, good.key_file) = authority.issue("gateway");
    good.check().unwrap();
    let refuses = |key: &str, words: &str, spoil: &dyn Fn(&mut Settings)| {
        let mut settings = good.clone();
        spoil(&mut settings);
        let error = settings.check().unwrap_err();
        assert!(error.key() == key && error.to_string().contains(words), "{error:?}");
    };
    refuses("ca_file", "mqtts://", &|settings| settings.url = "mqtt://localhost".parse().unwrap());
    refuses("ca_file", "cannot read", &|settings| {
        settings.ca_file = Some(authority.folder.path().join("no"))
    });
    refuses("ca_file", "no certificate", &|settings| settings.ca_file = settings.key_file.clone());
    refuses("cert_file", "needs key_file", &|settings| settings.key_file = None);
    refuses("key_file", "needs cert_file", &|settings| settings.cert_file = None);
    refuses("key_file", "no private key", &|settings| {
        settings.key_file = settings.cert_file.clone()
    });
    refuses("key_file", "is not the key", &|settings| {
        settings.key_file = authority.issue("other").1
    });
    refuses("password", "username", &|settings| settings.password = Some(Secret::new("s3cret")));
    refuses("username", "65535", &|settings| settings.username = Some("x".repeat(65_536)));
    refuses("id", "a-z", &|settings| settings.id = "a/b".into());
    for prefix in ["", "home/#", "homeassistant/", "$SYS", "gw/ha"] {
        refuses("prefix", "topic", &|settings| settings.discovery_prefix = Some(prefix.into()));
    }
}
