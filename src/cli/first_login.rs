//! `init` declares a reconciler and changes no server. Until an `apply` has created that account, commands log in as
//! the one that the server's annotation names, just as they would with `--user`.

use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::output;
use crate::access::{Secret, Username};
use crate::diagnostic::{Code, Diagnostic, Diagnostics, Severity};
use crate::files::read_text;
use crate::manifest::kinds::FIRST_LOGIN;
use crate::manifest::{Resolved, ServerUsers};
use crate::reconcile::{MissingSecrets, Overrides, Storage, prepare, read_state};
use crate::render::diagnostics;
use crate::secrets::StoreLocation;

/// Hidden, so that it is not taken for a secret, and `copy-secrets` leaves it.
pub(super) const FOLDER: &str = ".first-login";

/// Where `init` keeps the password that it was given.
pub(super) fn password_file(secrets_dir: &Path, server: &ServerUsers) -> PathBuf {
    secrets_dir.join(FOLDER).join(server.full_name().replace('/', "_"))
}

/// The flags, with the login that the server accepts.
pub(super) async fn choose(
    resolved: &Resolved,
    server: &ServerUsers,
    flags: &Overrides,
    diagnostics: &mut Diagnostics,
) -> Overrides {
    let Some(first_user) = first_user(server, flags).filter(|_| !diagnostics.has_errors()) else {
        return flags.clone();
    };
    let kept = kept_file(server, flags).and_then(|path| read_text(&path).ok()).map(|text| Secret::from_line(&text));
    // MANTICORE_PASSWORD may be either account's, and is often still set after `init`.
    let given = flags.password.clone().filter(|given| kept.as_ref() != Some(given));
    if kept.is_none() && given.is_none() {
        return flags.clone();
    }
    let admin = server.server.as_ref().and_then(|server| server.manifest.spec.admin.as_ref());
    let reconciler = admin.map_or("the reconciler".to_owned(), |admin| format!("`{}`", admin.username));
    let login = |user: Option<&Username>, password| Overrides { user: user.cloned(), password, ..flags.clone() };
    let as_reconciler = [None].into_iter().chain(given.clone().map(Some)).map(|password| login(None, password));
    let as_first = given.iter().chain(&kept).map(|password| login(Some(&first_user), Some(password.clone())));
    let is_refusal = |problem: &Diagnostic| matches!(problem.code, Code::WrongPassword | Code::NotAdmin);
    for login in as_reconciler.chain(as_first).collect::<Vec<_>>() {
        if problems_of(resolved, server, &login).await.iter().any(is_refusal) {
            continue;
        }
        if login.user.is_some() {
            let message = format!("this run logs in as `{first_user}`, since {reconciler} cannot log in");
            let help = "the first `apply` creates that account, and later runs use it";
            diagnostics.push(Diagnostic::new(Severity::Note, Code::FirstLogin, message, help));
        }
        return login;
    }
    let message = format!("neither {reconciler} nor `{first_user}` can log in");
    let help = format!("before the first `apply`, set MANTICORE_PASSWORD to the password of `{first_user}`");
    diagnostics.push(Diagnostic::new(Severity::Note, Code::FirstLogin, message, help));
    flags.clone()
}

/// Deletes the password that `init` kept, once every node accepts the reconciler.
pub(super) async fn forget(resolved: &Resolved, server: &ServerUsers, flags: &Overrides) {
    let Some(path) = kept_file(server, flags).filter(|path| path.is_file()) else { return };
    // With `--endpoint`, this run may have reached only some of the nodes.
    let own = Overrides { user: None, password: None, endpoints: Vec::new(), no_reload: false, ..flags.clone() };
    let is_about_login = |problem: &Diagnostic| !matches!(problem.code, Code::OldServer | Code::NotConverged);
    if flags.no_reload || problems_of(resolved, server, &own).await.iter().any(is_about_login) {
        return;
    }
    if let Err(error) = std::fs::remove_file(&path) {
        let message = format!("cannot delete {}, a password that is no longer needed: {error}", path.display());
        output::say(&diagnostics::text(&[&Diagnostic::warning(Code::FirstLogin, message, "delete it yourself")]));
    }
}

fn first_user(server: &ServerUsers, flags: &Overrides) -> Option<Username> {
    let logs_in = flags.user.is_none() && !flags.no_reload && !matches!(flags.storage, Storage::Dump(_));
    Username::new(server.server.as_ref()?.manifest.metadata.annotations.get(FIRST_LOGIN)?).filter(|_| logs_in)
}

fn kept_file(server: &ServerUsers, flags: &Overrides) -> Option<PathBuf> {
    match flags.secrets.as_ref()? {
        StoreLocation::Folder(folder) => Some(password_file(folder.path(), server)),
        StoreLocation::Vault(_) => None,
    }
}

/// What goes wrong when every node is read with this login.
async fn problems_of(resolved: &Resolved, server: &ServerUsers, login: &Overrides) -> Vec<Diagnostic> {
    let login = Overrides { storage: Storage::Server, ..login.clone() };
    let mut found = Diagnostics::default();
    let job = prepare(&resolved.secrets, server, &login, MissingSecrets::LeaveUnchecked, Timestamp::now(), &mut found);
    if found.has_errors() {
        return found.iter().cloned().collect();
    }
    let store = login.secrets.as_ref().map(StoreLocation::store);
    read_state(&job, store.as_deref()).await.map_or_else(|errors| errors, |(_, warnings)| warnings)
}
