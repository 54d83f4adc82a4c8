//! Builds the TLS configuration from certificate and key files.

use std::path::Path;
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, InconsistentKeys, RootCertStore};

use crate::SetupError;

/// The PEM files that the settings name.
pub(crate) struct TlsFiles<'a> {
    pub(crate) ca_file: Option<&'a Path>,
    pub(crate) cert_file: Option<&'a Path>,
    pub(crate) key_file: Option<&'a Path>,
}

impl TlsFiles<'_> {
    /// Refuses every file, for a URL without TLS.
    pub(crate) fn require_none(&self) -> Result<(), SetupError> {
        let files =
            [("ca_file", self.ca_file), ("cert_file", self.cert_file), ("key_file", self.key_file)];
        for (setting, file) in files {
            if file.is_some() {
                let message =
                    format!("{setting} needs a url that starts with mqtts://; mqtt:// has no TLS");
                return Err(SetupError::new(setting, message));
            }
        }
        Ok(())
    }

    /// Reads the files.
    pub(crate) fn client_config(&self) -> Result<ClientConfig, SetupError> {
        #[expect(
            deprecated,
            reason = "ring is deprecated, but cross-compiles for ARM with no extra tools"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let identity = match (self.cert_file, self.key_file) {
            (Some(cert_file), Some(key_file)) => {
                Some(read_identity(cert_file, key_file, &provider)?)
            }
            (Some(_), None) => {
                return Err(SetupError::new("cert_file", "cert_file needs key_file"));
            }
            (None, Some(_)) => return Err(SetupError::new("key_file", "key_file needs cert_file")),
            (None, None) => None,
        };
        let roots = match self.ca_file {
            Some(path) => read_roots(path)?,
            None => system_roots()?,
        };
        let builder = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(|error| SetupError::new("url", format!("TLS cannot be set up: {error}")))?
            .with_root_certificates(roots);
        Ok(match identity {
            Some(identity) => builder.with_client_cert_resolver(Arc::new(identity)),
            None => builder.with_no_client_auth(),
        })
    }
}

fn system_roots() -> Result<RootCertStore, SetupError> {
    let certificates = rustls_native_certs::load_native_certs().certs;
    let message = "this system trusts no authority; set ca_file, or install ca-certificates";
    root_store(certificates).ok_or(SetupError::new("url", message))
}

fn read_roots(path: &Path) -> Result<RootCertStore, SetupError> {
    let certificates = read_certificates("ca_file", path)?;
    let unusable = || SetupError::new("ca_file", format!("{path:?} holds no usable certificate"));
    root_store(certificates).ok_or_else(unusable)
}

/// `None` if none of the certificates can be used.
fn root_store(certificates: Vec<CertificateDer<'static>>) -> Option<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    (!roots.is_empty()).then_some(roots)
}

/// Reads our client certificate and its key.
fn read_identity(
    cert_file: &Path,
    key_file: &Path,
    provider: &CryptoProvider,
) -> Result<SingleCertAndKey, SetupError> {
    let wrong_key = |cause: &str| SetupError::new("key_file", format!("{key_file:?} {cause}"));
    let chain = read_certificates("cert_file", cert_file)?;
    // The parser's error is not shown, since it may quote the key.
    let key = PrivateKeyDer::from_pem_slice(&read_pem("key_file", key_file)?)
        .map_err(|_| wrong_key("holds no private key in PEM form without a passphrase"))?;
    let key = provider.key_provider.load_private_key(key).map_err(|_| {
        wrong_key("holds a key that is not RSA of 2048 to 4096 bits, P-256, P-384 or Ed25519")
    })?;
    let identity = CertifiedKey::new(chain, key);
    // Other errors are ignored: rustls cannot read X.509 version 1, which many brokers accept.
    if identity.keys_match() == Err(InconsistentKeys::KeyMismatch.into()) {
        return Err(wrong_key("is not the key of the first certificate in cert_file"));
    }
    Ok(identity.into())
}

/// `setting` is the configuration key that names the file.
fn read_certificates(
    setting: &'static str,
    path: &Path,
) -> Result<Vec<CertificateDer<'static>>, SetupError> {
    let found: Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(&read_pem(setting, path)?).collect();
    match found {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => Err(SetupError::new(setting, format!("{path:?} holds no certificate in PEM form"))),
    }
}

/// Reads a file, without a byte order mark.
fn read_pem(setting: &'static str, path: &Path) -> Result<Vec<u8>, SetupError> {
    let unreadable = |error| SetupError::new(setting, format!("cannot read {path:?}: {error}"));
    let content = std::fs::read(path).map_err(unreadable)?;
    Ok(content.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&content).to_vec())
}
