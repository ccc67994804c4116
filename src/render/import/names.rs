//! Names that Kubernetes accepts, for imported users and roles.

use std::collections::{HashMap, HashSet};

use sha2::{Digest, Sha256};

use crate::access::Username;
use crate::manifest::kinds::may_share_namespace;
use crate::manifest::{Resolved, ServerUsers};

/// With a hash and the suffix of its credentials, a name still fits in a label.
pub(super) const MAX_LENGTH: usize = 50;

/// Each user's object name: the one that it is declared with, else its [`slug`], with a hash where another has that too.
pub(super) fn of_users<'a>(
    users: impl Iterator<Item = &'a Username>,
    resolved: &Resolved,
    declared: &ServerUsers,
) -> HashMap<&'a Username, String> {
    let declared_names: HashMap<&Username, &String> =
        declared.users.iter().map(|user| (&user.username, &user.manifest.metadata.name)).collect();
    let (known, new): (Vec<_>, Vec<_>) = users.partition(|user| declared_names.contains_key(user));
    let slugs: Vec<String> = new.iter().map(|user| slug(user.as_str(), "user")).collect();
    let mut new_uses: HashMap<&str, usize> = HashMap::new();
    for slug in &slugs {
        *new_uses.entry(slug).or_default() += 1;
    }
    let taken: HashSet<&str> = taken(resolved, declared).collect();
    let name_of = |(user, slug): (&'a Username, &String)| {
        // Of several with one slug, the user that is spelt exactly so keeps it.
        let is_free = !taken.contains(slug.as_str()) && (new_uses[slug.as_str()] == 1 || user.as_str() == slug);
        // A second server's user of this name has the first hash, so a third's needs another.
        let hashes =
            std::iter::successors(Some(user.as_str().as_bytes().to_vec()), |last| Some(Sha256::digest(last).to_vec()));
        let mut hashed = hashes.skip(1).map(|hash| format!("{slug}-{}", hex::encode(&hash[..4])));
        let name = if is_free { None } else { hashed.find(|name| !taken.contains(name.as_str())) };
        (user, name.unwrap_or_else(|| slug.clone()))
    };
    let known = known.into_iter().map(|user| (user, declared_names[user].clone()));
    new.iter().copied().zip(&slugs).map(name_of).chain(known).collect()
}

/// The object names that a new user of `server` cannot have. Another environment's are free.
pub(super) fn taken<'a>(resolved: &'a Resolved, server: &'a ServerUsers) -> impl Iterator<Item = &'a str> {
    let others = resolved.by_server.iter().flat_map(|other| &other.users).map(|user| &user.manifest.metadata);
    let near = others.filter(|other| may_share_namespace(other.namespace.as_deref(), server.namespace.as_deref()));
    near.chain(server.users.iter().map(|user| &user.manifest.metadata)).map(|metadata| metadata.name.as_str())
}

/// `base`, with a number if it is taken.
pub(super) fn take_free(base: &str, taken: &mut HashSet<String>) -> String {
    let mut name = base.to_owned();
    let mut number = 1;
    while !taken.insert(name.clone()) {
        number += 1;
        name = format!("{base}-{number}");
    }
    name
}

/// The text's ASCII letters and digits in lower case, with `-` for whatever is between them.
pub(super) fn slug(text: &str, if_empty: &str) -> String {
    let words = text.split(|character: char| !character.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let mut name = words.collect::<Vec<_>>().join("-").to_ascii_lowercase();
    name.truncate(MAX_LENGTH);
    if name.is_empty() { if_empty } else { name.trim_end_matches('-') }.to_owned()
}
