//! TLS to the server. Once asked for, it is never given up.

use mysql_async::{ClientIdentity, DriverError, IoError, SslOpts};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{AlertDescription, CertificateError};

use crate::access::{Secret, printable};

/// Certificates and keys are PEM.
#[derive(Clone, Debug, Default)]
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
    #[error("the server did not accept our client certificate, or wants one")]
    ClientRejected,
    #[error("{0}")]
    Unusable(&'static str),
    #[error("the TLS handshake failed: {0}")]
    Other(String),
}

impl Tls {
    pub(super) fn options(&self) -> Result<SslOpts, TlsFailure> {
        let certificates = |pem: &Secret| {
            let parsed: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.expose().as_bytes()).collect();
            parsed.ok().filter(|certificates| !certificates.is_empty())
        };
        let mut roots = match &self.ca {
            Some(pem) => certificates(pem).ok_or(TlsFailure::Unusable("the CA is not a certificate in PEM"))?,
            None => rustls_native_certs::load_native_certs().certs,
        };
        // The driver fails on the first root that it cannot read, and system stores hold such.
        roots.retain(|root| rustls::RootCertStore::empty().add(root.clone()).is_ok());
        if roots.is_empty() {
            return Err(TlsFailure::Unusable("there is no usable CA certificate, given or among the system's"));
        }
        let bytes = |pem: &Secret| pem.expose().as_bytes().to_vec().into();
        let identity = match &self.client {
            Some((certificate, _)) if certificates(certificate).is_none() => {
                return Err(TlsFailure::Unusable("the client certificate is not in PEM"));
            }
            Some((_, key)) if PrivateKeyDer::from_pem_slice(key.expose().as_bytes()).is_err() => {
                return Err(TlsFailure::Unusable("the client key is not an unencrypted private key in PEM"));
            }
            client => client.as_ref().map(|(certificate, key)| ClientIdentity::new(bytes(certificate), bytes(key))),
        };
        // The driver's built-in roots are a list compiled into it, not the system's.
        Ok(SslOpts::default()
            .with_disable_built_in_roots(true)
            .with_root_certs(roots.iter().map(|root| root.to_vec().into()).collect())
            .with_client_identity(identity)
            .with_danger_tls_hostname_override(self.server_name.clone()))
    }
}

impl TlsFailure {
    pub(super) fn of(error: &mysql_async::Error) -> Option<Self> {
        let error = match error {
            mysql_async::Error::Driver(DriverError::NoClientSslFlagFromServer) => return Some(Self::NotOffered),
            mysql_async::Error::Io(IoError::Tls(error)) => return Some(Self::Other(error.to_string())),
            mysql_async::Error::Io(IoError::Io(error)) => error.get_ref()?.downcast_ref::<rustls::Error>()?,
            _ => return None,
        };
        Some(match error {
            rustls::Error::InvalidCertificate(cause) => match cause {
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. } => {
                    Self::WrongName(printable(&cause.to_string()).into_owned())
                }
                CertificateError::UnknownIssuer | CertificateError::BadSignature => Self::UnknownCa,
                CertificateError::Expired | CertificateError::ExpiredContext { .. } => Self::Expired,
                CertificateError::NotValidYet | CertificateError::NotValidYetContext { .. } => Self::NotYetValid,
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
