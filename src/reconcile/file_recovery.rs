//! Gets a lost auth file back from the server that still runs on it.

use super::connections::Connections;
use super::credentials::CredentialSet;
use super::{Job, Memory, Options};
use crate::access::{Action, Effect, Rule, Target};
use crate::plan::{Change, Step};
use crate::secrets::Store;

/// No table has this name, so a deny that a crash leaves behind takes nothing from anyone.
const NO_TABLE: &str = "manticore_auth_rewrite";

/// The server writes its whole state, hashes included, after any change. So this makes one, and takes it back.
///
/// Returns whether a node took it.
pub async fn rewrite_auth_file(job: &Job, store: Option<&dyn Store>, memory: &mut Memory) -> bool {
    let mut connections = Connections::new(job, &Options::default(), &mut memory.nodes);
    // The pass that follows reports a node that fails.
    connections.connect(&mut CredentialSet::load_for_login(job, store).await).await;
    let mut wrote = false;
    if let Some((connection, target)) = connections.open.first_mut().zip(Target::new(NO_TABLE)) {
        let rule = Rule::new(Action::Read, target, Effect::Deny, None);
        for step in [Step::Grant(rule.clone()), Step::Revoke(rule)] {
            let change = Change::new(connection.session.user(), step, None);
            wrote |= connection.session.execute(&change, None).await.is_ok();
        }
    }
    connections.close().await;
    wrote
}
