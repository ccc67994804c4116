//! A declaration as YAML, loaded by the real code.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use jiff::{SignedDuration, Timestamp};

use super::accounts::RULES;
use super::declaration::{Declaration, Files, Listing, Token};
use crate::diagnostic::{Diagnostics, Severity};
use crate::manifest::{Resolved, Source};
use crate::review::add_grants;
use crate::support::accounts::OPS_PASSWORD;
use crate::watch::{Reading, ValidManifests};

/// Loading takes longer than a run, and few sequences have manifests of their own.
const CACHE_SIZE: usize = 4_000;

pub struct Loaded {
    pub reading: Reading,
    pub diagnostics: Diagnostics,
}

type Cache = HashMap<(Declaration, u16), Rc<Loaded>>;

thread_local! {
    static CACHE: RefCell<Cache> = RefCell::default();
}

/// The simulated clock starts in the year 2100, so that it is ahead of the real one wherever the two are compared.
pub fn timestamp(seconds: i64) -> Timestamp {
    Timestamp::constant(4_102_444_800, 0) + SignedDuration::from_secs(seconds)
}

/// No two sets of `ports` may end in the same one.
pub fn load(declaration: &Declaration, ports: &[u16]) -> Rc<Loaded> {
    CACHE.with_borrow_mut(|cache| {
        if cache.len() > CACHE_SIZE {
            cache.clear();
        }
        let load = || {
            let sources =
                Rc::from([Source { name: "manifests.yaml".into(), text: to_yaml(declaration, ports).into() }]);
            let mut diagnostics = Diagnostics::default();
            let mut resolved = Resolved::from_sources(&sources, &[], &mut diagnostics);
            add_grants(&mut resolved, Severity::Warning, timestamp(0), &mut diagnostics);
            let resolved = Rc::new(resolved);
            let valid = ValidManifests::check(Rc::clone(&sources), &resolved, None, timestamp(0), &mut diagnostics);
            Rc::new(Loaded { reading: Reading { sources, resolved, valid }, diagnostics })
        };
        Rc::clone(cache.entry((*declaration, ports[ports.len() - 1])).or_insert_with(load))
    })
}

fn to_yaml(declaration: &Declaration, ports: &[u16]) -> String {
    let given = declaration.given_password.unwrap_or("unused");
    let mut text = format!(
        "{{apiVersion: v1, kind: Secret, metadata: {{name: passwords}}, stringData: {{ops: {OPS_PASSWORD}, app: {given}}}}}\n"
    );
    if declaration.files == Files::Unparsable {
        return text + "---\na: [";
    }
    if let Some(name) = declaration.server_name {
        text += &document("Server", &format!("name: {name}"), &server_spec(declaration, ports));
    }
    if declaration.is_declared() {
        let names = ["rotate-password", "rotate-token", "rotate-now"].into_iter().zip(declaration.annotations);
        let annotations = names.filter_map(|(name, value)| Some(format!("manticore-auth.dev/{name}: v{}, ", value?)));
        let metadata = format!("name: app, annotations: {{{}}}", String::from_iter(annotations));
        text += &document("User", &metadata, &user_spec(declaration));
    }
    if let Some(end) = declaration.grant_ends_at {
        let access = "permissions: [{actions: [read], targets: [orders]}]";
        text += &document("Grant", "name: more", &format!("users: [app], {access}, expiresAt: '{}'", timestamp(end)));
    }
    // Pruning is refused unless some user is declared and stays.
    if declaration.files == Files::Typo {
        text += &document("User", "name: other", "roles: [no-such-role]");
    } else if declaration.prunes || !declaration.is_declared() {
        text += &document("User", "name: other", "passwordSecretRef: {name: passwords, key: ops}");
    }
    text
}

fn document(kind: &str, metadata: &str, spec: &str) -> String {
    format!(
        "---\n{{apiVersion: manticore-auth.dev/v1alpha1, kind: Manticore{kind}, metadata: {{{metadata}}}, spec: {{{spec}}}}}\n"
    )
}

fn server_spec(declaration: &Declaration, ports: &[u16]) -> String {
    let endpoints: Vec<_> = ports.iter().map(|port| format!("127.0.0.1:{port}")).collect();
    let ignored = if declaration.listing == Listing::Ignored { declaration.username } else { "" };
    let managed = if declaration.has_manage_users { "manageUsers: [app, shop, other]" } else { "" };
    format!(
        "endpoints: {endpoints:?}, admin: {{username: ops, passwordSecretRef: {{name: passwords, key: ops}}}}, \
         prune: {}, ignoreUsers: [admin, ops, replicator, {ignored}], {managed}",
        declaration.prunes
    )
}

fn user_spec(declaration: &Declaration) -> String {
    let rules = RULES.iter().filter(|(rule, ..)| declaration.rules & rule != 0);
    let rules = rules.map(|(_, action, target)| format!("{{actions: [{action}], targets: ['{target}']}}, "));
    let token = |Token { recreates_user, age }| {
        let age = age.map(|age| format!("rotateAfter: {age}s")).unwrap_or_default();
        format!("token: {{recreateUser: {recreates_user}, {age}}}")
    };
    // `validate` cannot tell that there is no CA, since a flag may give one.
    let data = if declaration.has_failing_template { "data: {ca: '{{ ca }}'}" } else { "" };
    let fields = [
        Some(format!("username: {}, state: {:?}", declaration.username, declaration.state)),
        Some(format!("permissions: [{}]", String::from_iter(rules))),
        declaration.expires_at.map(|end| format!("expiresAt: '{}'", timestamp(end))),
        declaration.discards_password.then(|| "discardPassword: true".to_owned()),
        declaration.token.map(token),
        declaration.overlap.map(|overlap| format!("rotationOverlap: {overlap}s")),
        declaration.password_age.map(|age| format!("rotatePasswordAfter: {age}s")),
        declaration.given_password.map(|_| "passwordSecretRef: {name: passwords, key: app}".to_owned()),
        declaration.connection_secret.map(|name| format!("connectionSecret: {{name: {name}, {data}}}")),
    ];
    Vec::from_iter(fields.into_iter().flatten()).join(", ")
}
