//! TLS for listeners, with certificates that follow their files, and for outbound connections.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::Context;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{CommonState, ServerConfig};
use stampede_builtins::tls::{PROVIDER, client_config};
use stampede_connections::TlsSession;
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, client};

use super::lock;
use crate::source;

/// What was agreed in a handshake, in OpenSSL's names, which are the ones that worlds know.
pub fn describe(state: &CommonState) -> TlsSession {
    let version = state.protocol_version().and_then(|version| version.as_str()).unwrap_or_default();
    let suite = state.negotiated_cipher_suite().and_then(|suite| suite.suite().as_str()).unwrap_or_default();
    TlsSession { version: version.replace('_', "."), cipher_suite: openssl_name(suite) }
}

fn openssl_name(suite: &str) -> String {
    if let Some(rest) = suite.strip_prefix("TLS13_") {
        return format!("TLS_{rest}");
    }
    let words = suite.trim_start_matches("TLS_").replace("WITH_", "").replace("AES_", "AES");
    words.replace("POLY1305_SHA256", "POLY1305").replace('_', "-")
}

/// An acceptor that presents the certificate chain and the key in these PEM files.
pub fn acceptor(certificate: &Path, key: &Path) -> anyhow::Result<TlsAcceptor> {
    let files = [certificate.to_owned(), key.to_owned()];
    let loaded = Mutex::new(Loaded { stamps: stamps(&files), key: load(&files)? });
    let config = ServerConfig::builder_with_provider(PROVIDER.clone())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(CertificateFiles { files, loaded }));
    Ok(TlsAcceptor::from(Arc::new(config)))
}

#[derive(Debug)]
struct CertificateFiles {
    files: [PathBuf; 2],
    loaded: Mutex<Loaded>,
}

#[derive(Debug)]
struct Loaded {
    stamps: [Stamp; 2],
    key: Arc<CertifiedKey>,
}

/// A file's inode and the time of its last change, if it exists.
type Stamp = Option<(u64, i64, i64)>;

impl ResolvesServerCert for CertificateFiles {
    /// Two `stat` calls cost little beside a handshake, and a renewal then needs no signal and no restart.
    fn resolve(&self, _: ClientHello) -> Option<Arc<CertifiedKey>> {
        let (mut loaded, stamps) = (lock(&self.loaded), stamps(&self.files));
        if std::mem::replace(&mut loaded.stamps, stamps) != stamps {
            match load(&self.files) {
                Ok(key) => {
                    tracing::info!("TLS: Reloaded the certificate in {}", self.files[0].display());
                    loaded.key = key;
                }
                Err(error) => tracing::error!("TLS: Keeping the old certificate: {error:#}"),
            }
        }
        Some(loaded.key.clone())
    }
}

fn stamps(files: &[PathBuf; 2]) -> [Stamp; 2] {
    files
        .each_ref()
        .map(|path| path.metadata().ok().map(|file| (file.ino(), file.ctime(), file.ctime_nsec())))
}

fn load([certificate, key]: &[PathBuf; 2]) -> anyhow::Result<Arc<CertifiedKey>> {
    let (certificate_name, key_name) = (certificate.display(), key.display());
    let chain: Vec<_> = source::read_text(certificate)
        .and_then(|text| Ok(CertificateDer::pem_slice_iter(&text).collect::<Result<_, _>>()?))
        .with_context(|| format!("cannot read the TLS certificate {certificate_name}"))?;
    anyhow::ensure!(!chain.is_empty(), "{certificate_name} holds no PEM certificate");
    let key = source::read_text(key)
        .and_then(|text| Ok(PrivateKeyDer::from_pem_slice(&text)?))
        .with_context(|| format!("cannot read the TLS key {key_name}"))?;
    let certified = CertifiedKey::from_der(chain, key, &PROVIDER).with_context(|| {
        format!("cannot use the TLS key {key_name} with the certificate {certificate_name}")
    })?;
    Ok(Arc::new(certified))
}

/// Starts TLS as a client, trusting the authorities that the system does.
pub async fn connect(host: &str, stream: TcpStream) -> io::Result<client::TlsStream<TcpStream>> {
    let config = tokio::task::spawn_blocking(client_config).await?.map_err(io::Error::other)?;
    let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
    TlsConnector::from(config).connect(name, stream).await
}

#[cfg(test)]
mod tests {
    use super::openssl_name;

    #[test]
    fn ciphers_have_their_openssl_names() {
        assert_eq!(openssl_name("TLS13_AES_256_GCM_SHA384"), "TLS_AES_256_GCM_SHA384");
        assert_eq!(openssl_name("TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256"), "ECDHE-RSA-AES128-GCM-SHA256");
        assert_eq!(
            openssl_name("TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256"),
            "ECDHE-RSA-CHACHA20-POLY1305"
        );
    }
}
