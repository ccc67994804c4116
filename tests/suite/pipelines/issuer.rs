//! A CI system's issuer of OIDC tokens, on loopback, and a store's trust in it.

use std::sync::Arc;

use axum::http::{HeaderMap, StatusCode, Uri};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use rcgen::{KeyPair, PKCS_ED25519, SigningKey};
use serde_json::{Value, json};
use tokio::runtime::Runtime;

use crate::support::openbao::{OpenBao, least_policy};

pub const MAIN: &str = "refs/heads/main";

pub struct Issuer {
    key: Arc<KeyPair>,
    /// As GitHub's: it has a query already. The bearer token stands for the job, and here is its branch.
    pub url: String,
    _runtime: Runtime,
}

impl Issuer {
    /// The store gets the two roles of docs/ci.md.
    pub fn trusted_by(bao: &OpenBao) -> Self {
        let key = Arc::new(KeyPair::generate_for(&PKCS_ED25519).unwrap());
        bao.post("sys/auth/jwt", json!({"type": "jwt"}));
        let config = json!({"jwt_validation_pubkeys": [key.public_key_pem()], "jwt_supported_algs": ["EdDSA"]});
        bao.post("auth/jwt/config", config);
        let page = include_str!("../../../docs/ci.md");
        let role = page.split_once("```json").unwrap().1.split_once("```").unwrap().0;
        let role = role.replace("https://vault.example.org:8200", &bao.address());
        let reading = least_policy().replace(r#", "create", "update""#, "");
        for (name, policy) in [("manticore-read", &*reading), ("manticore-write", least_policy())] {
            bao.post(&format!("sys/policies/acl/{name}"), json!({"policy": policy}));
            let role: Value = serde_json::from_str(&role.replace("manticore-read", name)).unwrap();
            bao.post(&format!("auth/jwt/role/{name}"), role);
        }

        let runtime = Runtime::new().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("http://{}/token?api-version=2.0", listener.local_addr().unwrap());
        let shared = Arc::clone(&key);
        let handle = async move |uri: Uri, headers: HeaderMap| {
            let branch = headers["authorization"].to_str().unwrap().strip_prefix("Bearer ").unwrap();
            let audience = uri.query().unwrap().strip_prefix("api-version=2.0&audience=").unwrap();
            let audience = percent_encoding::percent_decode_str(audience).decode_utf8_lossy();
            (StatusCode::OK, json!({"value": sign(&shared, &audience, branch)}).to_string())
        };
        runtime.spawn(axum::serve(listener, axum::Router::new().fallback(handle)).into_future());
        Self { key, url, _runtime: runtime }
    }

    pub fn token(&self, audience: &str, branch: &str) -> String {
        sign(&self.key, audience, branch)
    }
}

fn sign(key: &KeyPair, audience: &str, branch: &str) -> String {
    let now = jiff::Timestamp::now().as_second();
    let claims = json!({
        "aud": audience, "sub": "job", "repository": "example/access", "ref": branch, "iat": now, "nbf": now, "exp": now + 3600,
    });
    let signed = [json!({"alg": "EdDSA"}), claims].map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    format!("{signed}.{}", URL_SAFE_NO_PAD.encode(key.sign(signed.as_bytes()).unwrap()))
}
