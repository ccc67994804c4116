//! Throwaway certificate authorities, and the certificates that they sign.

use std::sync::Arc;

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa, KeyPair, date_time_ymd,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore};

/// A certificate and its key, as PEM.
#[derive(Clone)]
pub struct Identity {
    pub cert: String,
    pub key: String,
}

impl Identity {
    pub fn chain(&self) -> Vec<CertificateDer<'static>> {
        vec![CertificateDer::from_pem_slice(self.cert.as_bytes()).unwrap()]
    }

    pub fn private_key(&self) -> PrivateKeyDer<'static> {
        PrivateKeyDer::from_pem_slice(self.key.as_bytes()).unwrap()
    }
}

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    pub fn generate() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        // Under a shared name, a stranger's certificate would fail as a bad signature, not as an unknown issuer.
        let name = format!("Test authority {}", fastrand::u64(..));
        params.distinguished_name.push(DnType::CommonName, name);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    pub fn pem(&self) -> String {
        self.0.pem()
    }

    /// `names` are host names or IP addresses.
    pub fn server(&self, names: &[&str]) -> Identity {
        self.sign(&leaf(names, ExtendedKeyUsagePurpose::ServerAuth))
    }

    pub fn expired_server(&self, names: &[&str]) -> Identity {
        let mut params = leaf(names, ExtendedKeyUsagePurpose::ServerAuth);
        params.not_after = date_time_ymd(2001, 1, 1);
        self.sign(&params)
    }

    /// What `openssl req -x509` makes by default.
    pub fn server_that_is_a_ca(&self, names: &[&str]) -> Identity {
        let mut params = leaf(names, ExtendedKeyUsagePurpose::ServerAuth);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        self.sign(&params)
    }

    pub fn client(&self, name: &str) -> Identity {
        self.sign(&leaf(&[name], ExtendedKeyUsagePurpose::ClientAuth))
    }

    pub fn roots(&self) -> RootCertStore {
        let mut roots = RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        roots
    }

    /// For [`Session::open`](super::session::Session::open): trusts this authority alone.
    pub fn connection(&self, server_name: &str, identity: Option<&Identity>) -> ClientConnection {
        let builder = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(self.roots());
        let config = match identity {
            Some(own) => builder.with_client_auth_cert(own.chain(), own.private_key()).unwrap(),
            None => builder.with_no_client_auth(),
        };
        ClientConnection::new(Arc::new(config), server_name.to_owned().try_into().unwrap()).unwrap()
    }

    fn sign(&self, params: &CertificateParams) -> Identity {
        let key = KeyPair::generate().unwrap();
        Identity { cert: params.signed_by(&key, &self.0).unwrap().pem(), key: key.serialize_pem() }
    }
}

fn leaf(names: &[&str], purpose: ExtendedKeyUsagePurpose) -> CertificateParams {
    let names: Vec<_> = names.iter().map(ToString::to_string).collect();
    let mut params = CertificateParams::new(names).unwrap();
    params.extended_key_usages.push(purpose);
    params
}

#[allow(deprecated, reason = "ring is the only provider that the crate builds")]
pub fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}
