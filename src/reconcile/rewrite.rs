//! Gets a lost auth file back from the server that still runs on it.

use super::pass::Pass;
use super::{Job, Memory, Options};
use crate::access::{Action, Effect, Rule, Target};
use crate::plan::{Change, Step};
use crate::secrets::Store;

/// No table has this name, so a deny that a crash leaves behind takes nothing from anyone.
const NO_TABLE: &str = "manticore_auth_rewrite";

/// The server writes its whole state, hashes included, after any change. So this makes one, and takes it back.
///
/// Whether a node took it.
pub async fn rewrite_auth_file(job: &Job, store: Option<&dyn Store>, memory: &mut Memory) -> bool {
    let (options, mut observer) = (Options::default(), ());
    let mut pass = Pass::new(job, &options, store, memory, &mut observer);
    pass.load_wallet().await;
    // The wallet is here only for the own account's passwords.
    pass.wallet.values_mut().for_each(|held| held.suspended = true);
    let (mut links, mut wrote) = (pass.survey().await, false);
    if let Some((link, target)) = links.first_mut().zip(Target::new(NO_TABLE)) {
        let rule = Rule::new(Action::Read, target, Effect::Deny, None);
        for step in [Step::Grant(rule.clone()), Step::Revoke(rule)] {
            let change = Change::new(link.session.user(), step, None);
            wrote |= link.session.execute(&change, None).await.is_ok();
        }
    }
    pass.close(links).await;
    wrote
}
