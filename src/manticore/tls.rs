//! TLS to the server. Where it is asked for, there is no fall-back to plain text.

use std::sync::Arc;

use mysql_async::{ClientIdentity, DriverError, IoError, SslOpts};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::sign::CertifiedKey;
use rustls::{AlertDescription, CertificateError, ClientConfig, RootCertStore};
use tokio_rustls::TlsConnector;

use crate::access::{Secret, printable};

type Certificates = Vec<CertificateDer<'static>>;

/// Certificates and keys are PEM.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tls {
    /// `None` trusts the system's roots.
    pub ca: Option<Secret>,
    /// A certificate and its key.
    pub client: Option<(Secret, Secret)>,
    pub server_name: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TlsFailure {
    #[error("TLS is required, and the server does not offer it")]
    NotOffered,
    #[error("the server's certificate is for another name: {0}")]
    WrongName(String),
    #[error("the server's certificate is signed by an unknown CA")]
    UnknownCa,
    #[error("the server's certificate has expired")]
    Expired,
    #[error("the server's certificate is not valid yet")]
    NotYetValid,
    #[error("the server's certificate cannot be used: it is itself a CA, or is not an X.509 v3 server certificate")]
    NotServerCertificate,
    #[error("the server did not accept our client certificate, or wants one")]
    ClientRejected,
    #[error("{0}")]
    Unusable(&'static str),
    #[error("the TLS handshake failed: {0}")]
    Other(String),
}

impl Tls {
    pub(super) fn options(&self) -> Result<SslOpts, TlsFailure> {
        let roots = self.roots()?;
        self.identity()?;
        let bytes = |pem: &Secret| pem.expose().as_bytes().to_vec().into();
        let identity = self.client.as_ref().map(|(chain, key)| ClientIdentity::new(bytes(chain), bytes(key)));
        // The driver's built-in roots are a list compiled into it, not the system's.
        Ok(SslOpts::default()
            .with_disable_built_in_roots(true)
            .with_root_certs(roots.iter().map(|root| root.to_vec().into()).collect())
            .with_client_identity(identity)
            .with_danger_tls_hostname_override(self.server_name.clone()))
    }

    /// The same settings for a connection that the MySQL driver does not make, with the name to expect.
    pub(super) fn connector(&self, host: &str) -> Result<(TlsConnector, ServerName<'static>), TlsFailure> {
        let unusable = |error: rustls::Error| TlsFailure::Other(error.to_string());
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(self.roots()?);
        #[allow(deprecated, reason = "the MySQL driver builds its settings this way, and both must use one provider")]
        let builder = ClientConfig::builder().with_root_certificates(roots);
        let config = match self.identity()? {
            Some((chain, key)) => builder.with_client_auth_cert(chain, key).map_err(unusable)?,
            None => builder.with_no_client_auth(),
        };
        let name = ServerName::try_from(self.server_name.as_deref().unwrap_or(host).to_owned())
            .map_err(|_| TlsFailure::Unusable("the server's name is neither a DNS name nor an address"))?;
        Ok((Arc::new(config).into(), name))
    }

    fn roots(&self) -> Result<Certificates, TlsFailure> {
        let mut roots = match &self.ca {
            Some(pem) => certificates(pem).ok_or(TlsFailure::Unusable("the CA is not a certificate in PEM"))?,
            None => rustls_native_certs::load_native_certs().certs,
        };
        // The driver fails on the first root that it cannot read, and system stores hold such.
        roots.retain(|root| RootCertStore::empty().add(root.clone()).is_ok());
        if roots.is_empty() {
            return Err(TlsFailure::Unusable("there is no usable CA certificate, given or among the system's"));
        }
        Ok(roots)
    }

    fn identity(&self) -> Result<Option<(Certificates, PrivateKeyDer<'static>)>, TlsFailure> {
        let Some((chain, key)) = &self.client else { return Ok(None) };
        let chain = certificates(chain).ok_or(TlsFailure::Unusable("the client certificate is not in PEM"))?;
        let key = PrivateKeyDer::from_pem_slice(key.expose().as_bytes())
            .map_err(|_| TlsFailure::Unusable("the client key is not an unencrypted private key in PEM"))?;
        let signer = rustls::crypto::ring::sign::any_supported_type(&key)
            .map_err(|_| TlsFailure::Unusable("the client key is not a usable RSA, ECDSA or Ed25519 key"))?;
        CertifiedKey::new(chain.clone(), signer).keys_match().map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => {
                TlsFailure::Unusable("the client key does not belong to the client certificate")
            }
            _ => TlsFailure::Unusable("the client certificate is not an X.509 v3 certificate"),
        })?;
        Ok(Some((chain, key)))
    }
}

fn certificates(pem: &Secret) -> Option<Certificates> {
    let parsed: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.expose().as_bytes()).collect();
    parsed.ok().filter(|certificates| !certificates.is_empty())
}

impl TlsFailure {
    pub(super) fn of(error: &mysql_async::Error) -> Option<Self> {
        match error {
            mysql_async::Error::Driver(DriverError::NoClientSslFlagFromServer) => Some(Self::NotOffered),
            mysql_async::Error::Io(IoError::Tls(error)) => Some(Self::Other(error.to_string())),
            mysql_async::Error::Io(IoError::Io(error)) => Self::of_io(error),
            _ => None,
        }
    }

    pub(super) fn of_io(error: &std::io::Error) -> Option<Self> {
        Some(match error.get_ref()?.downcast_ref::<rustls::Error>()? {
            rustls::Error::InvalidCertificate(cause) => match cause {
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. } => {
                    Self::WrongName(printable(&cause.to_string()).into_owned())
                }
                CertificateError::UnknownIssuer | CertificateError::BadSignature => Self::UnknownCa,
                CertificateError::Expired | CertificateError::ExpiredContext { .. } => Self::Expired,
                CertificateError::NotValidYet | CertificateError::NotValidYetContext { .. } => Self::NotYetValid,
                CertificateError::Other(_) => Self::NotServerCertificate,
                other => Self::Other(other.to_string()),
            },
            rustls::Error::AlertReceived(
                AlertDescription::CertificateRequired
                | AlertDescription::UnknownCA
                | AlertDescription::BadCertificate
                | AlertDescription::CertificateExpired
                | AlertDescription::DecryptError,
            ) => Self::ClientRejected,
            other => Self::Other(other.to_string()),
        })
    }

    pub(super) fn help(&self) -> &'static str {
        match self {
            Self::NotOffered => "set `ssl_cert` and `ssl_key` on the server",
            Self::WrongName(_) => "give one of the certificate's names in `tls.serverName` or `--tls-server-name`",
            Self::UnknownCa => "give the CA's certificate in `tls.caSecretRef` or `--tls-ca`",
            Self::Expired | Self::NotYetValid => "renew the server's certificate, or correct this machine's clock",
            Self::NotServerCertificate => {
                "issue one with a subject alternative name; with `openssl req -x509`, add `-addext basicConstraints=CA:FALSE`"
            }
            Self::ClientRejected => {
                "give a certificate that the endpoint trusts, in `tls.clientCertSecretRef` or `--tls-cert` and `--tls-key`"
            }
            Self::Unusable(_) => {
                "check the secrets under `tls`, or the files of `--tls-ca`, `--tls-cert` and `--tls-key`"
            }
            Self::Other(_) => {
                "the server needs an X.509 v3 certificate with a subject alternative name that is not itself a CA, and TLS 1.2 or later"
            }
        }
    }
}
