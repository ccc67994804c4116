//! The usernames of the other ManticoreServers on the same node.
//!
//! A name stays with the resource that owns the account. Where both own it, or neither does yet, the older server wins.

use std::collections::{BTreeSet, HashMap};

use super::snapshot::{Snapshot, UserResource};
use crate::access::Username;
use crate::diagnostic::Diagnostics;
use crate::manifest::Server;
use crate::manifest::kinds::ServerSpec;
use crate::operator::resource::{Key, Object, UserObject};

#[derive(Default)]
pub struct PeerNames<'a> {
    /// By username in lower case.
    claims: HashMap<String, Vec<Claim<'a>>>,
    /// The accounts that the peers log in with.
    admins: BTreeSet<Username>,
    /// Every account that is a peer's, or may be. None of them is pruned or reported as undeclared.
    pub exempt: BTreeSet<Username>,
    /// The usernames that a user of this server and a user of a peer both ask for, each with that peer.
    pub overlaps: BTreeSet<(Username, &'a Key)>,
}

/// A user that owns an account through a ManticoreServer, or asks for one.
pub struct Claim<'a> {
    pub server: &'a Object<ServerSpec>,
    pub user: &'a UserObject,
    username: Username,
    is_owner: bool,
}

impl<'a> PeerNames<'a> {
    pub fn of(snapshot: &'a Snapshot) -> Self {
        let mut names = Self::default();
        for peer in &snapshot.peers {
            let admin = peer.server.spec.admin.as_ref().and_then(|admin| Username::new(&admin.username));
            let claims = claims_through(&peer.server, &peer.users);
            names.exempt.extend(claims.iter().map(|claim| claim.username.clone()).chain(admin.clone()));
            if peer.is_on_same_node {
                names.admins.extend(admin);
                for claim in claims {
                    names.claims.entry(claim.username.folded()).or_default().push(claim);
                }
            }
        }
        if let Some(server) = snapshot.server.as_ref().filter(|_| !names.claims.is_empty()) {
            for own in claims_through(server, &snapshot.users) {
                let rivals: Vec<_> = names.rivals(own.user, &own.username).map(|rival| &rival.server.key).collect();
                names.overlaps.extend(rivals.into_iter().map(|peer| (own.username.clone(), peer)));
            }
        }
        names
    }

    /// The claim that keeps `user` from taking a name through `server`.
    pub fn prior_claim(
        &self,
        server: &Object<ServerSpec>,
        user: &UserObject,
        username: &Username,
    ) -> Option<&Claim<'a>> {
        self.rivals(user, username).find(|rival| rival.is_owner || is_older(rival.server, server))
    }

    /// Whether `user` must give up an account that it owns through `server`, because an older server owns it too.
    ///
    /// That server must have logged in to the node. Otherwise anybody could stop the enforcement of an account, by
    /// pointing an old ManticoreServer at it.
    pub fn has_prior_owner(&self, server: &Object<ServerSpec>, user: &UserObject, username: &Username) -> bool {
        self.rivals(user, username)
            .any(|rival| rival.is_owner && is_older(rival.server, server) && logs_in(rival.server))
    }

    /// Whether a peer logs in with the account, or another resource owns it through a peer that works.
    pub fn is_in_use(&self, user: &UserObject, username: &Username) -> bool {
        self.admins.contains(username)
            || self.rivals(user, username).any(|rival| rival.is_owner && logs_in(rival.server))
    }

    /// Whether `user` itself owns the account through a peer, as while it moves from there to this server.
    pub fn is_owned_by(&self, user: &UserObject, username: &Username) -> bool {
        let is_own = |claim: &Claim| claim.is_owner && claim.user.uid == user.uid && claim.username == *username;
        self.claims.get(&username.folded()).into_iter().flatten().any(|claim| is_own(claim) && logs_in(claim.server))
    }

    fn rivals(&self, user: &UserObject, username: &Username) -> impl Iterator<Item = &Claim<'a>> {
        let uid = user.uid.clone();
        self.claims.get(&username.folded()).into_iter().flatten().filter(move |claim| claim.user.uid != uid)
    }
}

fn claims_through<'a>(object: &'a Object<ServerSpec>, users: &'a [UserResource]) -> Vec<Claim<'a>> {
    let server = Server::resolve(object.manifest(), &mut Diagnostics::default());
    let mut claims = Vec::new();
    for resource in users {
        let user = &*resource.object;
        let is_managed = |name: &Username| server.refusal_to_manage(name).is_none();
        let mut add = |username, is_owner| claims.push(Claim { server: object, user, username, is_owner });
        for record in user.accounts().iter().filter(|record| record.is_valid_for(object, user)) {
            if let Some(name) = Username::new(&record.username).filter(is_managed) {
                for name in record.owned_alternate(object, user).into_iter().chain([name]) {
                    add(name, true);
                }
            }
        }
        let asked_for = Username::new(user.username()).filter(|_| resource.may_mean(&object.key) && !user.is_deleting);
        if let Some(name) = asked_for.filter(|name| is_managed(name) && may_declare(&server, user, name)) {
            if user.spec.rotation_overlap.is_some() {
                add(name.alternate(), false);
            }
            add(name, false);
        }
    }
    claims
}

/// Whether the user's namespace may have an account of this name on the server.
pub fn may_declare(server: &Server, user: &UserObject, username: &Username) -> bool {
    server.trusts(Some(&user.key.namespace)) || server.allowance(&user.key.namespace, username).is_ok()
}

fn is_older(server: &Object<ServerSpec>, other: &Object<ServerSpec>) -> bool {
    (server.created, &server.key) < (other.created, &other.key)
}

fn logs_in(server: &Object<ServerSpec>) -> bool {
    let status = &server.status;
    status.observed_generation == server.generation && status.details.nodes.iter().any(|node| node.reachable)
}
