//! Which resource owns which account, and what becomes of an account that its resource no longer asks for.

use std::collections::HashSet;

use sha2::{Digest, Sha256};

use super::scene::{Member, Scene};
use crate::access::Username;
use crate::manifest::Server;
use crate::manifest::kinds::{Mode, UserState};
use crate::operator::cluster::UserObject;
use crate::operator::status::Owned;

/// An entry of a user's `status.accounts` that is about this server.
#[derive(Clone)]
pub struct Holding {
    pub entry: Owned,
    pub username: Username,
    pub tenure: Tenure,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tenure {
    /// The spec asks for this account.
    Current,
    /// The spec asks for another, and this one stays until the resource owns that.
    Outgoing,
    Drop,
    /// The resource lets go of it and it stays, for this reason.
    Keep(&'static str),
    /// It is not the operator's entry, or an older resource owns the account.
    Void,
}

/// Each member's holdings, in the order of the members.
pub fn holdings(scene: &Scene, server: Option<&Server>) -> Vec<Vec<Holding>> {
    let mut taken = HashSet::new();
    let mut holding = |member: &Member, entry: &Owned| {
        let username = Username::new(&entry.username)?;
        let is_genuine = member.user.key.namespace == scene.key.namespace
            || scene.server.as_ref().is_none_or(|server| entry.seal == seal(&server.uid, &member.user, &username));
        let counts = is_genuine && taken.insert(username.folded());
        let tenure = if counts { tenure(member, entry, &username, server) } else { Tenure::Void };
        Some(Holding { entry: entry.clone(), username, tenure })
    };
    let of_member = |member: &Member| {
        let here = member.user.status.details.accounts.iter().filter(|entry| entry.server == scene.key);
        here.filter_map(|entry| holding(member, entry)).collect()
    };
    scene.members.iter().map(of_member).collect()
}

/// The entry by which `user` owns `username` on the scene's server.
pub fn entry(scene: &Scene, user: &UserObject, username: &Username, created: bool) -> Owned {
    let server_id = scene.server.as_ref().map_or("", |server| &server.uid);
    let seal = seal(server_id, user, username);
    Owned { server: scene.key.clone(), username: username.as_str().to_owned(), created, seal }
}

/// Adds `entry`, in place of any for the same account.
pub fn record(accounts: &mut Vec<Owned>, entry: &Owned) {
    accounts.retain(|other| (&other.server, &other.username) != (&entry.server, &entry.username));
    accounts.insert(0, entry.clone());
}

fn tenure(Member { user, home }: &Member, entry: &Owned, username: &Username, server: Option<&Server>) -> Tenure {
    let is_wanted = |entry: &Owned| entry.server == *home && entry.username == user.username();
    if !user.is_going {
        if is_wanted(entry) {
            return Tenure::Current;
        }
        let has_moved = user.status.details.accounts.iter().any(is_wanted);
        // DROP USER would take a case twin along, so the old one must go first.
        let is_in_the_way = entry.server == *home && entry.username.eq_ignore_ascii_case(user.username());
        let wants_none = user.spec.state == Some(UserState::Absent);
        if !(user.unreadable.is_empty() && (has_moved || is_in_the_way || wants_none)) {
            return Tenure::Outgoing;
        }
    }
    match server {
        _ if user.retains() => Tenure::Keep("`deletionPolicy` is `Retain`"),
        None => Tenure::Keep("its ManticoreServer is gone"),
        Some(server) if server.admin.as_ref() == Some(username) => Tenure::Keep("the operator logs in with it"),
        Some(server) if server.ignores(username) => Tenure::Keep("the server's `ignoreUsers` names it"),
        Some(server) if server.manifest.spec.mode == Some(Mode::Observe) => {
            Tenure::Keep("the server's mode is `Observe`")
        }
        Some(_) => Tenure::Drop,
    }
}

/// A namespace's owner may be able to write statuses there. It cannot read the server's id, which is random.
fn seal(server_id: &str, user: &UserObject, username: &Username) -> String {
    hex::encode(&Sha256::digest([server_id, &user.uid, username.as_str()].join("\0"))[..16])
}
