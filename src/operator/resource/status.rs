//! What the operator writes under `status`. The doc comments are the CRDs' descriptions.

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::condition::{Condition, ConditionType, Readiness, Reason};
use super::key::Key;

/// What the operator last found.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Status<Details> {
    /// The `metadata.generation` that this status describes.
    #[serde(default)]
    pub observed_generation: i64,
    /// `Ready` comes first. The others are listed only while they are true.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub conditions: Vec<Condition>,
    #[serde(flatten)]
    pub details: Details,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct NoDetails {}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct UserDetails {
    /// The name of the account that the spec asks for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub username: Option<String>,
    /// The account that clients should log in with. With `rotationOverlap`, every other rotation makes it `<username>_alt`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_username: Option<String>,
    /// During an overlap: when the previous account ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<String>", extend("format" = "date-time"))]
    pub overlap_ends_at: Option<Timestamp>,
    /// The ManticoreServer that the spec asks for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server: Option<Key>,
    /// The accounts that this resource owns, and that go with it. There are two while `username` or `serverRef` changes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub accounts: Vec<AccountRecord>,
    /// The Secret that holds the credentials.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret_name: Option<String>,
    /// True while a deletion is under way that has left an account on some server, so that the Secret must stay.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub secret_retained: bool,
    /// When its password or token is next replaced for its age.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<String>", extend("format" = "date-time"))]
    pub next_rotation: Option<Timestamp>,
    /// When the user expires.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<String>", extend("format" = "date-time"))]
    pub expires_at: Option<Timestamp>,
    /// The ManticoreServers on which it has, or may have, access that should have ended.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub overdue_on: Vec<Key>,
}

/// An account that a resource owns.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct AccountRecord {
    /// The ManticoreServer that holds it.
    pub server: Key,
    /// Its name.
    pub username: String,
    /// True if the operator created it, and false if it was adopted.
    pub created: bool,
    /// True while it is to replace another account and does not work yet. The other account stays meanwhile.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub pending: bool,
    /// Ties this entry to the server and to this resource, so that a tenant cannot write its own.
    pub seal: String,
    /// Present if the resource also owns `<username>_alt`, for `rotationOverlap`. It is a seal for that name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub alternate_seal: Option<String>,
    /// When some of its access next ends. If the spec is invalid or a role is missing then, it keeps only what can still be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<String>", extend("format" = "date-time"))]
    pub next_expiry: Option<Timestamp>,
    /// Each ManticoreGrant that gives it access, with a hash of that access. Losing one counts as reaching `nextExpiry`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub grants: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ServerDetails {
    /// The version of Manticore Search, or each version where the nodes differ.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
    /// Each node that the last pass looked for.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub nodes: Vec<NodeDetails>,
    /// How many accounts ManticoreUsers manage.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub users: Option<usize>,
    /// How many accounts nothing declares or ignores, apart from the one that the operator logs in with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub undeclared_count: Option<usize>,
    /// The first hundred of those.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub undeclared_users: Vec<String>,
    /// The first hundred accounts that have, or may have, access that should have ended.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub overdue_users: Vec<String>,
    /// The first hundred accounts for which something else keeps undoing the operator's changes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub contested_users: Vec<String>,
    /// The other ManticoreServers that reach one of the same nodes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub shared_with: Vec<Key>,
    /// The changes that wait, in `Observe` or `Approve` mode.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub plan: Option<PendingPlan>,
    /// The value of the annotation `manticore-auth.dev/approve`, once its plan has been applied. It approves no other.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub used_approval: Option<String>,
    /// What deserves a look, and stops nothing.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// Present while `resolveAll` finds fewer nodes than it once did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub missing_nodes: Option<MissingNodes>,
}

/// One node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct NodeDetails {
    /// `host:port`.
    pub name: String,
    /// Whether it could be read.
    pub reachable: bool,
    /// Its version of Manticore Search.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
    /// How many changes of the pending plan it needs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pending_changes: Option<usize>,
    /// What went wrong on it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PendingPlan {
    /// The value for the annotation `manticore-auth.dev/approve`.
    pub digest: String,
    /// How many changes of each kind it has.
    pub summary: String,
    /// The first 500 changes. One that only some nodes need names them.
    pub changes: Vec<String>,
    /// How many more there are.
    pub omitted: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct MissingNodes {
    /// How many nodes there were.
    pub expected: usize,
    /// Since when there have been fewer.
    #[schemars(with = "String", extend("format" = "date-time"))]
    pub since: Timestamp,
    /// Accounts that were dropped meanwhile, and are dropped on a node that returns.
    pub dropped: Vec<String>,
}

impl AccountRecord {
    pub fn is_same_account(&self, other: &Self) -> bool {
        self.server == other.server && self.username == other.username
    }
}

impl<Details> Status<Details> {
    pub fn condition(&self, condition_type: ConditionType) -> Option<&Condition> {
        self.conditions.iter().find(|condition| condition.is(condition_type))
    }

    /// Whether it says that this generation of the spec is ready.
    pub fn is_ready_at(&self, generation: i64) -> bool {
        self.observed_generation == generation && self.condition(ConditionType::Ready).is_some_and(Condition::is_true)
    }

    /// Sets `Ready`, and with it `Stalled`.
    pub fn set_readiness(&mut self, readiness: &Readiness, generation: i64) {
        let Readiness { reason, message, is_stalled } = readiness;
        self.observed_generation = generation;
        self.put(
            ConditionType::Ready,
            Condition::new(ConditionType::Ready, reason.is_ready(), *reason, message, generation),
        );
        self.set_while_true(ConditionType::Stalled, is_stalled.then_some((*reason, message)), generation);
    }

    /// Lists the condition as true with this reason and message, or with `None` removes it.
    pub fn set_while_true(&mut self, condition_type: ConditionType, cause: Option<(Reason, &String)>, generation: i64) {
        match cause {
            Some((reason, message)) => {
                self.put(condition_type, Condition::new(condition_type, true, reason, message, generation));
            }
            None => self.conditions.retain(|condition| !condition.is(condition_type)),
        }
    }

    fn put(&mut self, condition_type: ConditionType, mut new: Condition) {
        match self.conditions.iter_mut().find(|old| old.is(condition_type)) {
            Some(old) => {
                if old.is_true() == new.is_true() {
                    new.last_transition_time = old.last_transition_time;
                }
                *old = new;
            }
            None if condition_type == ConditionType::Ready => self.conditions.insert(0, new),
            None => self.conditions.push(new),
        }
    }
}
