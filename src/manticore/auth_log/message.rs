//! Every message that the server writes. Names are not escaped, so each is read from the end, where the server speaks.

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
            let (rest, message) = last(rest, ", trigger: ").map_or((rest, None), |(rest, why)| (rest, Some(why)));
            Some(Entry { message, ..signed(Kind::Reload, rest)?.1 })
        }
        "node" => {
            let cluster = after("node joining cluster '")?.strip_suffix("', local auth data is being overridden")?;
            Some(Entry { kind: Kind::JoinCluster, target: Some(cluster), ..Entry::default() })
        }
        "joined" => {
            let (join, _hashes) = after("joined cluster '")?.split_once(" local auth data backup:")?;
            joining(join, Entry { kind: Kind::ClusterBackup, ..Entry::default() })
        }
        _ => None,
    }
}

/// As `rsplit_once`, which for each call prepares a search that costs more than these short lines do.
fn last<'a>(text: &'a str, separator: &str) -> Option<(&'a str, &'a str)> {
    let (bytes, needle) = (text.as_bytes(), separator.as_bytes());
    let start = memchr::memrchr_iter(*needle.first()?, bytes).find(|start| bytes[*start..].starts_with(needle))?;
    Some((&text[..start], &text[start + needle.len()..]))
}

/// Takes ` by 'ACTOR' via ADDRESS` off the end.
fn signed(kind: Kind, text: &str) -> Option<(&str, Entry<'_>)> {
    let (rest, address) = last(text, "' via ")?;
    let (rest, actor) = last(rest, " by '")?;
    Some((rest, Entry { kind, actor: Some(actor), address: Some(address), ..Entry::default() }))
}

fn change<'a>(kind: Kind, text: &'a str, verb: &str) -> Option<Entry<'a>> {
    let (rest, entry) = signed(kind, text)?;
    Some(Entry { user: Some(rest.strip_suffix(verb)?), ..entry })
}

fn about_user(text: &str) -> Option<Entry<'_>> {
    if let Some(text) = text.strip_suffix('\'') {
        let (rest, rule) = last(text, " denied ")?;
        let ((user, address), (action, target)) = (last(rest, "' from ")?, last(rule, " on '")?);
        let (user, address, action) = (Some(user), Some(address), Some(action));
        let target = Some(target).filter(|target| !target.is_empty());
        return Some(Entry { kind: Kind::Denied, user, address, action, target, ..Entry::default() });
    }
    let login = || {
        let (user, way) = last(text, "' successfully authenticated via ")?;
        let (method, address) = way_in(way).filter(|(_, address)| !address.contains('\''))?;
        let (user, method, address) = (Some(user), Some(method), Some(address));
        Some(Entry { kind: Kind::Login, user, method, address, ..Entry::default() })
    };
    login()
        .or_else(|| change(Kind::CreateUser, text, "' created"))
        .or_else(|| change(Kind::DropUser, text, "' deleted"))
}

/// `METHOD from REST`.
fn way_in(text: &str) -> Option<(&'static str, &str)> {
    METHODS.into_iter().find_map(|method| Some((method, text.strip_prefix(method)?.strip_prefix(" from ")?)))
}

/// A revoke may lack its action, its target or both, and says `to user` like a grant.
fn permission(kind: Kind, text: &str) -> Option<Entry<'_>> {
    let (rest, entry) = signed(kind, text)?;
    let (rule, user) = last(rest.strip_suffix('\'')?, " to user '")?;
    let (action, target) = match rule.strip_suffix('\'') {
        Some(rule) => last(rule, " on '").map(|(action, target)| (action, Some(target)))?,
        None => (rule, None),
    };
    let action = action.strip_prefix(' ').filter(|action| *action != "a permission");
    Some(Entry { user: Some(user), action, target, ..entry })
}

fn failed_login(text: &str) -> Option<Entry<'_>> {
    let mut head = text;
    // The reason may repeat the name, and so hold ` via ` too.
    let (who, (method, rest)) = loop {
        head = last(head, " via ")?.0;
        if let Some(way) = way_in(&text[head.len() + " via ".len()..]) {
            break (head, way);
        }
    };
    let (address, reason) = rest.split_once(": ")?;
    let (method, address, message) = (Some(method), Some(address), Some(reason));
    let entry = Entry { kind: Kind::LoginFailed, method, address, message, ..Entry::default() };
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
    let (attempt, entry) = signed(Kind::JoinCluster, attempt)?;
    let entry = Entry { failed: true, message: Some(reason), ..entry };
    if let Some(join) = attempt.strip_prefix("join cluster '") {
        return joining(join, entry);
    }
    let (kind, rest) = ATTEMPTS.into_iter().find_map(|(words, kind)| Some((kind, attempt.strip_prefix(words)?)))?;
    Some(Entry { kind, user: rest.strip_prefix(" on "), ..entry })
}

/// `CLUSTER' via node 'NODE'`.
fn joining<'a>(text: &'a str, entry: Entry<'a>) -> Option<Entry<'a>> {
    let (cluster, donor) = last(text.strip_suffix('\'')?, "' via node '")?;
    Some(Entry { target: Some(cluster), donor: Some(donor), ..entry })
}
