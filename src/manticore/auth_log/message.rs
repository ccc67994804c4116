//! Every message that the server writes. Names are not escaped, so each message is parsed from its end,
//! where the text is the server's own and not a user's.

use super::{Entry, Kind};

const METHODS: [&str; 5] = ["SphinxQL", "HTTP Basic", "HTTP Bearer", "API", "unknown"];

const ATTEMPTS: [(&str, Kind); 7] = [
    ("create user", Kind::CreateUser),
    ("drop user", Kind::DropUser),
    ("set password", Kind::SetPassword),
    ("bearer token", Kind::SetToken),
    ("grant permission", Kind::Grant),
    ("revoke permission", Kind::Revoke),
    ("authentication data reload", Kind::Reload),
];

/// `None` for anything else, such as the free text that Buddy has the server log.
pub(super) fn parse(text: &str) -> Option<Entry<'_>> {
    let (word, _) = text.split_once(' ')?;
    let after = |prefix| text.strip_prefix::<&str>(prefix);
    match word {
        "user" => about_user(after("user '")?),
        "password" => change(Kind::SetPassword, after("password for user '")?, "' changed"),
        "bearer" => change(Kind::SetToken, after("bearer token for user '")?, "' regenerated"),
        "granted" => permission(Kind::Grant, after("granted")?),
        "revoked" => permission(Kind::Revoke, after("revoked")?),
        "failed" => match after("failed authentication attempt for ") {
            Some(rest) => failed_login(rest),
            None => failed_change(after("failed to ")?),
        },
        "authentication" => {
            let rest = after("authentication data reloaded successfully")?;
            let (rest, message) = split_last(rest, ", trigger: ").map_or((rest, None), |(rest, why)| (rest, Some(why)));
            Some(Entry { message, ..with_actor(Kind::Reload, rest)?.1 })
        }
        "node" => {
            let cluster = after("node joining cluster '")?.strip_suffix("', local auth data is being overridden")?;
            Some(Entry { kind: Kind::JoinCluster, target: Some(cluster), ..Entry::default() })
        }
        "joined" => {
            let (join, _hashes) = after("joined cluster '")?.split_once(" local auth data backup:")?;
            with_cluster_and_donor(join, Entry { kind: Kind::ClusterBackup, ..Entry::default() })
        }
        _ => None,
    }
}

/// As `rsplit_once`, which for each call prepares a search that costs more than these short lines do.
/// Inlined, it compares with a separator of a known length.
#[inline(always)]
fn split_last<'a>(text: &'a str, separator: &str) -> Option<(&'a str, &'a str)> {
    let bytes = text.as_bytes();
    let needle = separator.as_bytes();
    let start = memchr::memrchr_iter(*needle.first()?, bytes).find(|start| bytes[*start..].starts_with(needle))?;
    Some((&text[..start], &text[start + needle.len()..]))
}

/// Takes ` by 'ACTOR' via ADDRESS` off the end.
fn with_actor(kind: Kind, text: &str) -> Option<(&str, Entry<'_>)> {
    let (rest, address) = split_last(text, "' via ")?;
    let (rest, actor) = split_last(rest, " by '")?;
    Some((rest, Entry { kind, actor: Some(actor), address: Some(address), ..Entry::default() }))
}

fn change<'a>(kind: Kind, text: &'a str, verb: &str) -> Option<Entry<'a>> {
    let (rest, entry) = with_actor(kind, text)?;
    Some(Entry { user: Some(rest.strip_suffix(verb)?), ..entry })
}

fn about_user(text: &str) -> Option<Entry<'_>> {
    if let Some(text) = text.strip_suffix('\'') {
        let (rest, rule) = split_last(text, " denied ")?;
        let (user, address) = split_last(rest, "' from ")?;
        let (action, target) = split_last(rule, " on '")?;
        let target = Some(target).filter(|target| !target.is_empty());
        return Some(Entry {
            kind: Kind::Denied,
            user: Some(user),
            address: Some(address),
            action: Some(action),
            target,
            ..Entry::default()
        });
    }
    let login = || {
        let (user, way) = split_last(text, "' successfully authenticated via ")?;
        let (method, address) = method_and_rest(way).filter(|(_, address)| !address.contains('\''))?;
        Some(Entry {
            kind: Kind::Login,
            user: Some(user),
            method: Some(method),
            address: Some(address),
            ..Entry::default()
        })
    };
    login()
        .or_else(|| change(Kind::CreateUser, text, "' created"))
        .or_else(|| change(Kind::DropUser, text, "' deleted"))
}

/// `METHOD from REST`.
fn method_and_rest(text: &str) -> Option<(&'static str, &str)> {
    METHODS.into_iter().find_map(|method| Some((method, text.strip_prefix(method)?.strip_prefix(" from ")?)))
}

/// A revoke may lack its action, its target or both, and says `to user` like a grant.
fn permission(kind: Kind, text: &str) -> Option<Entry<'_>> {
    let (rest, entry) = with_actor(kind, text)?;
    let (rule, user) = split_last(rest.strip_suffix('\'')?, " to user '")?;
    let (action, target) = match rule.strip_suffix('\'') {
        Some(rule) => split_last(rule, " on '").map(|(action, target)| (action, Some(target)))?,
        None => (rule, None),
    };
    let action = action.strip_prefix(' ').filter(|action| *action != "a permission");
    Some(Entry { user: Some(user), action, target, ..entry })
}

fn failed_login(text: &str) -> Option<Entry<'_>> {
    let mut head = text;
    // The reason may repeat the name, and so hold ` via ` too.
    let (who, (method, rest)) = loop {
        head = split_last(head, " via ")?.0;
        if let Some(way) = method_and_rest(&text[head.len() + " via ".len()..]) {
            break (head, way);
        }
    };
    let (address, reason) = rest.split_once(": ")?;
    let entry = Entry {
        kind: Kind::LoginFailed,
        method: Some(method),
        address: Some(address),
        message: Some(reason),
        ..Entry::default()
    };
    Some(match who.strip_prefix("bearer fingerprint sha256=") {
        Some(token) => Entry { fingerprint: token.split(' ').next(), ..entry },
        None => {
            let user = who.strip_prefix("user '")?.strip_suffix('\'')?;
            Entry { user: Some(user).filter(|user| !user.is_empty()), ..entry }
        }
    })
}

fn failed_change(text: &str) -> Option<Entry<'_>> {
    let (attempt, reason) = text.split_once(". Error: ")?;
    let (attempt, entry) = with_actor(Kind::JoinCluster, attempt)?;
    let entry = Entry { failed: true, message: Some(reason), ..entry };
    if let Some(join) = attempt.strip_prefix("join cluster '") {
        return with_cluster_and_donor(join, entry);
    }
    let (kind, rest) = ATTEMPTS.into_iter().find_map(|(words, kind)| Some((kind, attempt.strip_prefix(words)?)))?;
    Some(Entry { kind, user: rest.strip_prefix(" on "), ..entry })
}

/// `CLUSTER' via node 'NODE'`.
fn with_cluster_and_donor<'a>(text: &'a str, entry: Entry<'a>) -> Option<Entry<'a>> {
    let (cluster, donor) = split_last(text.strip_suffix('\'')?, "' via node '")?;
    Some(Entry { target: Some(cluster), donor: Some(donor), ..entry })
}
