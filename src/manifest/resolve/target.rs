//! Brings a written target into the form that the server can match.

use crate::access::{Action, Target, TargetKind, UnreliableForm};
use crate::diagnostic::{Code, Diagnostic};

const MAX_LENGTH: usize = 255;
const MAX_WILDCARDS: usize = 32;

/// The stored names behind Buddy's resources. `table/` is in the server's spec, but matches nothing there.
const RESOURCES: [(&str, &[&str]); 6] = [
    ("table/", &[""]),
    ("source/", &["system.source_"]),
    ("mva/", &["system.materialized_view_"]),
    ("materialized view/", &["system.materialized_view_"]),
    ("chat_model/", &["system.chat_model_", "system.chat_history_"]),
    ("chat model/", &["system.chat_model_", "system.chat_history_"]),
];

/// The stored targets that `text` stands for under `action`: a table's as written, and also in lower case.
///
/// In plain mode a table keeps the capitals of its configuration, and only a rule with the same capitals matches it. In
/// RT mode the same name makes a table in lower case. A manifest does not say which mode its server is in.
pub fn normalise_target(action: &Action, text: &str) -> Result<Vec<Target>, Diagnostic> {
    let mut targets = targets_as_written(action, text)?;
    if action.is_on_tables() {
        let twins: Vec<Target> = targets.iter().filter_map(Target::lower_case_twin).collect();
        targets.extend(twins);
    }
    Ok(targets)
}

/// The stored targets that `text` stands for under `action`, in its own letter case only.
pub fn targets_as_written(action: &Action, text: &str) -> Result<Vec<Target>, Diagnostic> {
    let wildcards = text.bytes().filter(|byte| b"*?%".contains(byte)).count();
    if text.len() > MAX_LENGTH || wildcards > MAX_WILDCARDS {
        let message = format!("a target may have {MAX_LENGTH} bytes and {MAX_WILDCARDS} wildcards at most");
        return Err(Diagnostic::error(Code::TooLarge, message, "shorten it"));
    }
    let text = text.trim();
    let (prefixes, name) = split_target(action.target_kind(), text);
    let Some(target) = Target::new(name).filter(|_| !name.contains(char::is_control)) else {
        let message = "the target is empty or holds a control character";
        return Err(Diagnostic::error(Code::InvalidTarget, message, "name a table, or write \"*\" for all"));
    };
    if name.contains('/') {
        let message = format!("the server cannot match `{text}` for `{action}`");
        let help = "write a bare name or pattern, or `table/`, `source/`, `mva/` or `chat_model/` before one";
        return Err(Diagnostic::error(Code::InvalidTarget, message, help));
    }
    if action.is_server_wide() && !target.is_everything() {
        let message = format!("`{action}` cannot be limited to `{text}`");
        let help = format!("give `{action}` an entry of its own, with the target \"*\"");
        return Err(Diagnostic::error(Code::AdminTarget, message, help));
    }
    let unreliable_form = if wildcards > 0 { target.pattern().unreliable_form() } else { None };
    // Letters outside ASCII get only a warning, since manifests with them have always loaded.
    if let Some(form) = unreliable_form.filter(|form| *form != UnreliableForm::NonAscii) {
        let message = format!("the server does not match `{text}` correctly, because {form}");
        return Err(Diagnostic::error(Code::UnreliablePattern, message, form.help()));
    }
    Ok(match prefixes {
        [""] => vec![target],
        _ => prefixes.iter().filter_map(|prefix| Target::new(&format!("{prefix}{}", target.as_str()))).collect(),
    })
}

/// What the stored names begin with, and the name or pattern that follows.
pub(super) fn split_target(kind: TargetKind, text: &str) -> (&'static [&'static str], &str) {
    match kind {
        TargetKind::Table => {
            let resource = RESOURCES.iter().find_map(|(word, prefixes)| Some((*prefixes, strip_word(text, word)?)));
            let (prefixes, name) = resource.unwrap_or((&[""], text));
            (prefixes, without_qualifiers(name))
        }
        TargetKind::Cluster => (&[""], without_backticks(text)),
        TargetKind::Server | TargetKind::Unknown => (&[""], text),
    }
}

/// Clients write `cluster:table` and `manticore.table`, with or without backticks. The server checks the table alone.
fn without_qualifiers(text: &str) -> &str {
    if !text.contains([':', '.', '`']) {
        return text;
    }
    let is_word =
        |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    let mut name = without_backticks(text);
    if let Some((cluster, table)) = name.split_once(':')
        && is_word(without_backticks(cluster))
    {
        name = without_backticks(table);
    }
    if let Some((database, table)) = name.split_once('.')
        && without_backticks(database).eq_ignore_ascii_case("manticore")
    {
        name = without_backticks(table);
    }
    // `c1:*` means less than `*` does, and no rule can say it. It stays as it is, and gets a warning.
    let is_only_wildcards = name.trim_matches(['*', '?', '%', ' ']).is_empty();
    if is_only_wildcards { text } else { name }
}

fn without_backticks(text: &str) -> &str {
    let inner = text.strip_prefix('`').and_then(|rest| rest.strip_suffix('`'));
    inner.filter(|inner| !inner.trim().is_empty() && !inner.contains('`')).unwrap_or(text)
}

fn strip_word<'a>(text: &'a str, word: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(word.len())?;
    start.eq_ignore_ascii_case(word).then_some(rest)
}
