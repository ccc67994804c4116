//! Brings a written target into the form that the server can match.

use crate::access::{Action, Target};
use crate::diagnostic::{Code, Diagnostic};

const MAX_LENGTH: usize = 255;
const MAX_WILDCARDS: usize = 32;

/// The stored names behind Buddy's resources. `table/` is in the server's spec, but matches nothing there.
const PREFIXES: [(&str, &[&str]); 4] = [
    ("table/", &[""]),
    ("source/", &["system.source_"]),
    ("mva/", &["system.materialized_view_"]),
    ("chat_model/", &["system.chat_model_", "system.chat_history_"]),
];

/// The stored targets that `text` stands for under `action`.
pub fn normalise_target(action: &Action, text: &str) -> Result<Vec<Target>, Diagnostic> {
    let bad = |code, message: String, help: &str| Diagnostic::error(code, message, help);
    let wildcards = text.bytes().filter(|byte| b"*?%".contains(byte)).count();
    if text.len() > MAX_LENGTH || wildcards > MAX_WILDCARDS {
        let message = format!("a target may have {MAX_LENGTH} bytes and {MAX_WILDCARDS} wildcards at most");
        return Err(bad(Code::TooLarge, message, "shorten it"));
    }
    let text = if action.is_on_tables() { text.trim().to_ascii_lowercase() } else { text.trim().to_owned() };
    let prefixed = PREFIXES
        .iter()
        .filter(|_| action.is_on_tables())
        .find_map(|(prefix, stored)| Some((text.strip_prefix(prefix)?, *stored)));
    let (name, stored) = prefixed.unwrap_or((&text, &[""]));
    let Some(target) = Target::new(name).filter(|_| !name.contains(char::is_control)) else {
        return Err(bad(
            Code::InvalidTarget,
            "the target is empty or holds a control character".into(),
            "name a table, or write \"*\" for all",
        ));
    };
    if name.contains('/') {
        let help = "write a bare name or pattern, or `table/`, `source/`, `mva/` or `chat_model/` before one";
        return Err(bad(Code::InvalidTarget, format!("the server cannot match `{text}` for `{action}`"), help));
    }
    if action.is_server_wide() && !target.is_everything() {
        return Err(bad(
            Code::AdminTarget,
            format!("`{action}` cannot be limited to `{text}`"),
            &format!("give `{action}` an entry of its own, with the target \"*\""),
        ));
    }
    if let Some(unreliable_form) = (wildcards > 0).then(|| target.pattern().unreliable_form()).flatten() {
        return Err(bad(
            Code::UnreliablePattern,
            format!("the server does not match `{text}` as it reads, because {unreliable_form}"),
            unreliable_form.help(),
        ));
    }
    Ok(match stored {
        [""] => vec![target],
        _ => stored.iter().filter_map(|prefix| Target::new(&format!("{prefix}{}", target.as_str()))).collect(),
    })
}
