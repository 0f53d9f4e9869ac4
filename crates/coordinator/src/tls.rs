//! The certificate, which is read again whenever its files change.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use crate::error::StartError;

/// The content of the chain's file and the key's.
type Pems = (Vec<u8>, Vec<u8>);

pub(crate) struct Tls {
    chain: PathBuf,
    key: PathBuf,
    /// What the files last held, if they could be read, and the last acceptor that could be made.
    latest: Mutex<(Option<Pems>, TlsAcceptor)>,
}

impl Tls {
    pub(crate) fn load(chain: &Path, key: &Path) -> Result<Self, StartError> {
        let pems = read(chain, key)?;
        let acceptor = acceptor(&pems, chain, key)?;
        Ok(Self {
            chain: chain.into(),
            key: key.into(),
            latest: Mutex::new((Some(pems), acceptor)),
        })
    }

    /// Reads both files, so it blocks. Halfway through a renewal, it gives the earlier certificate.
    pub(crate) fn acceptor(&self) -> TlsAcceptor {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let found = read(&self.chain, &self.key);
        if found.as_ref().ok() != latest.0.as_ref() {
            latest.0 = found.as_ref().ok().cloned();
            match found.and_then(|pems| acceptor(&pems, &self.chain, &self.key)) {
                Ok(renewed) => {
                    tracing::info!("loaded a new certificate");
                    latest.1 = renewed;
                }
                Err(error) => {
                    tracing::warn!(cause = error.to_string(), "keeping the earlier certificate")
                }
            }
        }
        latest.1.clone()
    }
}

fn read(chain: &Path, key: &Path) -> Result<Pems, StartError> {
    let read = |path| std::fs::read(path).map_err(|error| unusable(path, &error));
    Ok((read(chain)?, read(key)?))
}

fn acceptor(pems: &Pems, chain: &Path, key: &Path) -> Result<TlsAcceptor, StartError> {
    let certificates = CertificateDer::pem_slice_iter(&pems.0)
        .collect::<Result<_, _>>()
        .map_err(|error| unusable(chain, &error))?;
    let key = PrivateKeyDer::from_pem_slice(&pems.1).map_err(|error| unusable(key, &error))?;
    let config = ServerConfig::builder_with_provider(smalti_storage::crypto_provider().into())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(certificates, key));
    let mut config = config.map_err(|error| unusable(chain, &error))?;
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    Ok(Arc::new(config).into())
}

fn unusable(path: &Path, cause: &dyn std::error::Error) -> StartError {
    StartError::Tls(path.display().to_string(), cause.to_string())
}
