//! The key-value engine, version 2: reading, listing, and writing with a check-and-set.

use std::sync::Arc;

use hyper::StatusCode;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Map, Value, json};

use super::VaultUrl;
use super::http::Http;
use crate::access::Secret;
use crate::secrets::{Keys, StoreError};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'_').remove(b'.');

/// Paths are relative to the URL's.
#[derive(Clone)]
pub(super) struct Engine {
    pub http: Arc<Http>,
    pub url: VaultUrl,
    /// With a slash at its end.
    mount: String,
    prefix: String,
}

/// The newest version of a secret.
#[derive(Clone, Default)]
pub(super) struct Entry {
    /// 0 where there has never been one, which is also what a check-and-set calls that.
    pub version: u64,
    pub data: Map<String, Value>,
    /// Somebody deleted or destroyed this version, so its data is unknown.
    pub is_deleted: bool,
    /// The engine will delete this version by itself.
    pub expires: bool,
}

impl Engine {
    /// Asks what is mounted there, as the `bao kv` commands do. A version 1 engine would answer every read of ours
    /// with "nothing". Any token that may use a path of the mount may ask.
    pub async fn open(http: Arc<Http>, url: &VaultUrl) -> Result<Self, StoreError> {
        http.read_token()?;
        let reply = http.send(&format!("sys/internal/ui/mounts/{}", escaped(url.path())), None).await?;
        let found = &reply.body["data"];
        let Some(mount) = found["path"].as_str().filter(|_| reply.status == StatusCode::OK) else {
            return Err(http.refusal(&format!("find the mount of {url}"), &reply));
        };
        let unusable = |cause: &str, help| StoreError::Unusable { message: format!("cannot use {url}: {cause}"), help };
        if found["type"] != "kv" {
            return Err(unusable("its mount is not a key-value engine", "name a mount of the type `kv-v2`"));
        }
        if found["options"]["version"] != "2" {
            let cause = "its mount is a version 1 engine, which has no check-and-set";
            return Err(unusable(cause, "name a mount of the type `kv-v2`, or run `vault kv enable-versioning`"));
        }
        let Some(prefix) = url.path().strip_prefix(mount) else {
            return Err(unusable("it has no path under its mount", "add one, and put a namespace in VAULT_NAMESPACE"));
        };
        Ok(Self { mount: mount.to_owned(), prefix: prefix.to_owned(), url: url.clone(), http })
    }

    fn route(&self, kind: &str, path: &str) -> String {
        escaped(&format!("{}{kind}/{}/{path}", self.mount, self.prefix))
    }

    pub async fn read(&self, path: &str) -> Result<Entry, StoreError> {
        let mut reply = self.http.send(&self.route("data", path), None).await?;
        if reply.is_nothing() {
            return Ok(Entry::default());
        }
        let metadata = &reply.body["data"]["metadata"];
        let (version, expires) = (metadata["version"].as_u64(), has_deletion_time(metadata));
        match (reply.status, version, reply.body.pointer_mut("/data/data").map(Value::take)) {
            (StatusCode::OK, Some(version), Some(Value::Object(data))) => {
                Ok(Entry { version, data, is_deleted: false, expires })
            }
            (StatusCode::NOT_FOUND, Some(version), _) => Ok(Entry { version, is_deleted: true, ..Entry::default() }),
            _ => Err(self.http.refusal(&format!("read {}", self.url.of(path)), &reply)),
        }
    }

    /// The names in `folder`, which is empty or ends with a slash. So do the names of its subfolders.
    pub async fn list(&self, folder: &str) -> Result<Vec<String>, StoreError> {
        let reply = self.http.send(&(self.route("metadata", folder) + "?list=true"), None).await?;
        match reply.body["data"]["keys"].as_array() {
            _ if reply.is_nothing() => Ok(Vec::new()),
            Some(names) if reply.status == StatusCode::OK => {
                Ok(names.iter().filter_map(Value::as_str).map(str::to_owned).collect())
            }
            _ => Err(self.http.refusal(&format!("list {}", self.url.of(folder)), &reply)),
        }
    }

    /// Writes only if `version` is still the newest.
    pub async fn write(&self, path: &str, version: u64, data: Map<String, Value>) -> Result<Entry, StoreError> {
        let body = json!({"options": {"cas": version}, "data": data});
        let reply = self.http.send(&self.route("data", path), Some(&body)).await?;
        let written = &reply.body["data"];
        if let Some(version) = written["version"].as_u64().filter(|_| reply.status == StatusCode::OK) {
            return Ok(Entry { version, data, is_deleted: false, expires: has_deletion_time(written) });
        }
        if reply.status != StatusCode::BAD_REQUEST || !reply.errors().contains("did not match the current version") {
            return Err(self.http.refusal(&format!("write {}", self.url.of(path)), &reply));
        }
        // A write whose answer was lost is sent again, and then finds its own first attempt.
        let current = self.read(path).await?;
        if !current.is_deleted && current.data == data { Ok(current) } else { Err(self.conflict(path)) }
    }

    pub fn conflict(&self, path: &str) -> StoreError {
        StoreError::Conflict(format!(
            "{} was changed after this run read it, so it is left as it is",
            self.url.of(path)
        ))
    }

    /// For those to whom a deleted secret must not look like one that never was.
    pub fn undeleted(&self, path: &str, entry: Entry) -> Result<Entry, StoreError> {
        if !entry.is_deleted {
            return Ok(entry);
        }
        Err(StoreError::Unusable {
            message: format!("version {} of {}, its newest, was deleted", entry.version, self.url.of(path)),
            help: "bring it back with `vault kv undelete` or `vault kv rollback`, or give it up with `vault kv metadata delete`",
        })
    }
}

impl Entry {
    /// Other programs may store any JSON, such as a password of digits as a number.
    pub fn get(&self, key: &str) -> Option<Secret> {
        match self.data.get(key)? {
            Value::Null => None,
            Value::String(text) => Some(Secret::new(text)),
            other => Some(Secret::new(other.to_string())),
        }
    }

    pub fn keys(&self) -> Keys {
        self.data.keys().filter_map(|key| Some((key.clone(), self.get(key)?))).collect()
    }
}

pub(super) fn data_of(keys: &Keys) -> Map<String, Value> {
    keys.iter().map(|(key, value)| (key.clone(), value.expose().into())).collect()
}

fn has_deletion_time(metadata: &Value) -> bool {
    metadata["deletion_time"].as_str().is_some_and(|time| !time.is_empty())
}

fn escaped(path: &str) -> String {
    utf8_percent_encode(path, ESCAPED).to_string()
}
