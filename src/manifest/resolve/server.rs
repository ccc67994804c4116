//! A declared server, with its fields parsed.

use std::time::Duration;

use super::RotationWindow;
use super::User;
use super::endpoint::Endpoint;
use super::names::{check_metadata, check_secret_ref};
use super::suspicious::check_target;
use super::target::normalise_target;
use super::tenant::check_tenant;
use super::time::duration_field;
use crate::access::{Action, Pattern, Username};
use crate::diagnostic::{Code, Diagnostic, Diagnostics};
use crate::manifest::kinds::{DEFAULT_INTERVAL, Manifest, SecretKeyRef, ServerSpec};

#[derive(Debug)]
pub struct Server {
    pub manifest: Manifest<ServerSpec>,
    pub endpoints: Vec<Endpoint>,
    pub admin: Option<Username>,
    pub ignored: Vec<Pattern>,
    /// `None` stands for all users.
    pub managed: Option<Vec<Pattern>>,
    pub interval: Duration,
    pub rotation_window: Option<RotationWindow>,
}

impl Server {
    pub fn resolve(manifest: Manifest<ServerSpec>, diagnostics: &mut Diagnostics) -> Self {
        let spec = &manifest.spec;
        let at = |path: &str| manifest.origin.field(path);
        check_metadata(&manifest, diagnostics);
        let mut endpoints = Vec::new();
        for (index, text) in spec.endpoints.iter().enumerate() {
            match text.parse() {
                Ok(endpoint) => endpoints.push(endpoint),
                Err(cause) => diagnostics.error(
                    Code::InvalidEndpoint,
                    at(&format!("spec.endpoints[{index}]")),
                    cause,
                    "write it as search-0.search:9306",
                ),
            }
        }
        let admin = spec.admin.as_ref().and_then(|admin| {
            check_secret_ref(admin.password_secret_ref.as_ref(), || at("spec.admin.passwordSecretRef"), diagnostics);
            let username = Username::new(&admin.username);
            if username.is_none() {
                diagnostics.error(
                    Code::InvalidUsername,
                    at("spec.admin.username"),
                    "a username cannot be empty or hold a NUL",
                    "name an account that has `admin`",
                );
            }
            username
        });
        if let Some(tls) = &spec.tls {
            let client =
                tls.client_cert_secret_ref.as_ref().map(|secret| SecretKeyRef { name: secret.name.clone(), key: None });
            check_secret_ref(tls.ca_secret_ref.as_ref(), || at("spec.tls.caSecretRef"), diagnostics);
            check_secret_ref(client.as_ref(), || at("spec.tls.clientCertSecretRef"), diagnostics);
        }
        for (index, tenant) in spec.tenants.iter().enumerate() {
            check_tenant(tenant, &at(&format!("spec.tenants[{index}]")), diagnostics);
            for (position, text) in tenant.targets.iter().enumerate() {
                let warning = || check_target(&Action::Read, text).filter(|it| !manifest.metadata.ignores(it.code));
                if let Some(diagnostic) = normalise_target(&Action::Read, text).err().or_else(warning) {
                    diagnostics.push(diagnostic.at(at(&format!("spec.tenants[{index}].targets[{position}]"))));
                }
            }
        }
        let ignored = spec.ignore_users.iter().map(|text| Pattern::new(text)).collect();
        let managed = spec.manage_users.as_ref().map(|texts| texts.iter().map(|text| Pattern::new(text)).collect());
        let interval =
            duration_field(spec.interval.as_deref(), || at("spec.interval"), diagnostics).unwrap_or(DEFAULT_INTERVAL);
        let rotation_window =
            spec.rotation_window.as_ref().map(|window| RotationWindow::resolve(window, &manifest.origin, diagnostics));
        if spec.connection.as_ref().and_then(|connection| connection.host.as_deref()).is_some_and(|host| !is_host(host))
        {
            // It is not quoted, since a URL may hold a password.
            let help = "write the name or address alone, and the ports in `sqlPort` and `httpPort`";
            diagnostics.error(
                Code::InvalidEndpoint,
                at("spec.connection.host"),
                "this is not a host's name or address",
                help,
            );
        }
        Self { manifest, endpoints, admin, ignored, managed, interval, rotation_window }
    }

    pub fn extra_actions(&self) -> Vec<Action> {
        self.manifest.spec.extra_actions.iter().copied().map(Action::from).collect()
    }

    /// An error for the user's first rule whose action this server is not declared to have.
    pub fn refusal_of_actions(&self, user: &User) -> Option<Diagnostic> {
        let is_lacking = |action: &Action| !action.is_universal() && !self.extra_actions().contains(action);
        let (entry, role) = user.all_entries().find(|(entry, _)| is_lacking(&entry.rule.action))?;
        let action = &entry.rule.action;
        let message = format!(
            "user `{}` has a rule for `{action}`, which the server's `extraActions` does not list",
            user.username
        );
        let help = format!("if its release has that action, add `extraActions: [{action}]` to the ManticoreServer");
        Some(Diagnostic::error(Code::ActionNotEnabled, message, help).at(user.origin_of(entry, role)))
    }

    /// Whether the user is never touched: `ignoreUsers` has it, or `manageUsers` does not.
    pub fn ignores(&self, user: &Username) -> bool {
        self.refusal_to_manage(user).is_some()
    }

    /// The error for a manifest that gives `rotationOverlap` to a user who cannot have a second account here.
    pub fn refusal_to_alternate(&self, user: &Username) -> Option<Diagnostic> {
        if self.admin.as_ref() == Some(user) {
            let message = "the account that makes the changes cannot alternate between two names";
            let help = "remove `rotationOverlap`: this account's password can be rotated without it, and no run fails";
            return Some(Diagnostic::error(Code::ConflictingFields, message, help));
        }
        let alternate = user.alternate();
        let is_taken = self.ignored.iter().any(|pattern| pattern.matches(alternate.as_str()))
            || self.admin.as_ref().is_some_and(|admin| admin.folded() == alternate.folded());
        is_taken.then(|| {
            let message = format!(
                "`rotationOverlap` needs the name `{alternate}`, which is in the server's `ignoreUsers` or `admin`"
            );
            Diagnostic::error(Code::IgnoredUser, message, "rename the user, or narrow `ignoreUsers`")
        })
    }

    /// The error for a manifest that declares a user whom this server never touches.
    pub fn refusal_to_manage(&self, user: &Username) -> Option<Diagnostic> {
        let matches = |patterns: &[Pattern]| patterns.iter().any(|pattern| pattern.matches(user.as_str()));
        if matches(&self.ignored) {
            let message = format!("user `{user}` is declared, but the server's `ignoreUsers` says never to touch it");
            return Some(Diagnostic::error(Code::IgnoredUser, message, "remove the user, or narrow `ignoreUsers`"));
        }
        self.managed.as_deref().is_some_and(|managed| !matches(managed)).then(|| {
            let message = format!("user `{user}` is declared, but the server's `manageUsers` does not include it");
            Diagnostic::error(Code::UnmanagedUser, message, "rename the user, or widen `manageUsers`")
        })
    }
}

fn is_host(text: &str) -> bool {
    text.parse::<std::net::IpAddr>().is_ok()
        || text.chars().all(|c| c.is_alphanumeric() || matches!(c, '-' | '.' | '_'))
}
