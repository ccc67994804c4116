//! The variables and files that the `bao` and `vault` commands read.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{env, fs};

use hyper::Uri;
use hyper::header::HeaderValue;
use hyper_rustls::{FixedServerNameResolver, HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::HttpConnector;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{ClientConfig, RootCertStore};

use crate::access::Secret;
use crate::files::read_text;
use crate::secrets::StoreError;
use crate::secrets::folder::shown;

/// It has no `Debug`, since it holds the token.
#[derive(Clone)]
pub struct Environment(Arc<HashMap<String, String>>);

impl FromIterator<(String, String)> for Environment {
    fn from_iter<Variables: IntoIterator<Item = (String, String)>>(variables: Variables) -> Self {
        let is_read = |name: &str| name == "HOME" || name.starts_with("BAO_") || name.starts_with("VAULT_");
        Self(Arc::new(variables.into_iter().filter(|(name, _)| is_read(name)).collect()))
    }
}

impl Environment {
    pub fn of_process() -> Self {
        env::vars_os().map(|(name, value)| (name.to_string_lossy().into(), value.to_string_lossy().into())).collect()
    }

    /// `BAO_<name>` wins over `VAULT_<name>`, even when it is empty.
    fn variable(&self, name: &str) -> Option<String> {
        let value = ["BAO", "VAULT"].into_iter().find_map(|prefix| self.0.get(&format!("{prefix}_{name}")));
        value.filter(|value| !value.is_empty()).cloned()
    }

    /// Without a slash at its end. There is no default, so that a token goes only where it was meant to.
    pub(super) fn address(&self) -> Result<String, StoreError> {
        let name = if self.variable("AGENT_ADDR").is_some() { "AGENT_ADDR" } else { "ADDR" };
        let text = self.variable(name).ok_or_else(|| unusable(name, "neither is set"))?;
        let text = text.trim().trim_end_matches('/');
        let is_usable =
            |uri: Uri| matches!(uri.scheme_str(), Some("http" | "https")) && !text.contains(['@', '?', '#']);
        match text.parse().is_ok_and(is_usable) {
            true => Ok(text.to_owned()),
            false => Err(unusable(name, "it is not of the form https://HOST:PORT")),
        }
    }

    pub(super) fn namespace(&self) -> Result<Option<HeaderValue>, StoreError> {
        let header = self.variable("NAMESPACE").map(HeaderValue::try_from).transpose();
        header.map_err(|_| unusable("NAMESPACE", "it has a control character"))
    }

    /// `None` is no error, since an agent or a proxy may add the token.
    pub(super) fn token(&self) -> Result<Option<Secret>, StoreError> {
        let text = self.variable("TOKEN").map_or_else(|| self.token_from_file(), |token| Ok(Some(token)))?;
        let token = text.map(|text| Secret::new(text.trim())).filter(|token| !token.expose().is_empty());
        match token.as_ref().is_some_and(|token| !token.expose().bytes().all(|byte| byte.is_ascii_graphic())) {
            true => Err(StoreError::Unusable {
                message: "the Vault token has a space, a line break or another character that no token has".into(),
                help: "put the token alone in VAULT_TOKEN, BAO_TOKEN or the token file",
            }),
            false => Ok(token),
        }
    }

    fn token_from_file(&self) -> Result<Option<String>, StoreError> {
        let named = self.variable("TOKEN_PATH").map(PathBuf::from);
        let usual = || Some(Path::new(self.0.get("HOME")?).join(".vault-token"));
        let Some(path) = named.clone().or_else(usual) else { return Ok(None) };
        match read_text(&path) {
            Ok(text) => Ok(Some(text)),
            Err(error) if error.is_not_found() && named.is_none() => Ok(None),
            Err(error) => Err(StoreError::Unusable {
                message: format!("cannot read the token file {}: {error}", shown(&path)),
                help: "check the file, or set VAULT_TOKEN",
            }),
        }
    }

    pub(super) fn connector(&self, address: &str) -> Result<HttpsConnector<HttpConnector>, StoreError> {
        #[allow(deprecated, reason = "the MySQL driver uses this provider, and one is enough for the binary")]
        let config = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()))
            .with_safe_default_protocol_versions()
            .map_err(|error| StoreError::Failed(format!("cannot set up TLS: {error}")))?
            .with_root_certificates(self.roots(address)?);
        let config = match self.variable("CLIENT_CERT") {
            None => config.with_no_client_auth(),
            Some(path) => {
                let key = self.variable("CLIENT_KEY").and_then(|path| PrivateKeyDer::from_pem_file(path).ok());
                let key =
                    key.ok_or_else(|| unusable("CLIENT_KEY", "it does not name a readable private key in PEM"))?;
                let chain = certificates_in("CLIENT_CERT", Path::new(&path))?;
                config.with_client_auth_cert(chain, key).map_err(|error| unusable("CLIENT_CERT", error))?
            }
        };
        let mut builder = HttpsConnectorBuilder::new().with_tls_config(config).https_or_http();
        if let Some(name) = self.variable("TLS_SERVER_NAME") {
            let name = ServerName::try_from(name).map_err(|error| unusable("TLS_SERVER_NAME", error))?;
            builder = builder.with_server_name_resolver(FixedServerNameResolver::new(name));
        }
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        Ok(builder.enable_http1().wrap_connector(tcp))
    }

    fn roots(&self, address: &str) -> Result<RootCertStore, StoreError> {
        let mut roots = RootCertStore::empty();
        if let Some(path) = self.variable("CACERT") {
            roots.add_parsable_certificates(certificates_in("CACERT", Path::new(&path))?);
        } else if let Some(pem) = self.variable("CACERT_BYTES") {
            roots.add_parsable_certificates(certificates("CACERT_BYTES", &pem)?);
        } else if let Some(folder) = self.variable("CAPATH") {
            for entry in fs::read_dir(folder).map_err(|error| unusable("CAPATH", error))? {
                let path = entry.map_err(|error| unusable("CAPATH", error))?.path();
                if path.is_file() {
                    roots.add_parsable_certificates(certificates_in("CAPATH", &path)?);
                }
            }
        } else if !address.starts_with("http:") {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        }
        Ok(roots)
    }
}

fn unusable(name: &str, cause: impl std::fmt::Display) -> StoreError {
    StoreError::Unusable {
        message: format!("cannot use VAULT_{name} or BAO_{name}: {cause}"),
        help: "set it as for the `vault` or `bao` command",
    }
}

fn certificates_in(name: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>, StoreError> {
    certificates(name, &read_text(path).map_err(|error| unusable(name, format!("{}: {error}", shown(path))))?)
}

fn certificates(name: &str, pem: &str) -> Result<Vec<CertificateDer<'static>>, StoreError> {
    let parsed: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    parsed.ok().filter(|all| !all.is_empty()).ok_or_else(|| unusable(name, "it has no certificate in PEM"))
}
