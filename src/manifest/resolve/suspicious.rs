//! Warnings for targets and usernames that load, and do not do what their author expects.

use super::target::split_target;
use crate::access::{Action, Pattern, TargetKind, UnreliableForm, Username};
use crate::diagnostic::{Code, Diagnostic};

/// The only names with a dot are in these.
const SCHEMAS: [&str; 3] = ["system", "information_schema", "@@system"];

/// A warning with the likely meaning, if `text` would match other names than it seems to.
pub fn check_target(action: &Action, text: &str) -> Option<Diagnostic> {
    let kind = action.target_kind();
    let text = text.trim();
    let (_, name) = split_target(kind, text);
    let noun = if kind == TargetKind::Cluster { "cluster" } else { "table" };
    let warning = |message: String, help: String| Some(Diagnostic::warning(Code::SuspiciousTarget, message, help));
    if name == "_all" {
        return warning(format!("`{text}` matches only a {noun} with exactly that name"), did_you_mean(&["*".into()]));
    }
    let significant = without_valid_punctuation(name.trim());
    let is_ordinary = |character: char| character.is_alphanumeric() || "_-*?".contains(character);
    let Some(odd) = significant.chars().find(|character| !is_ordinary(*character) && *character != '%') else {
        if significant.contains('%') {
            let message = format!("in `{text}`, `%` stands for one character at most, and not for any text as in SQL");
            return warning(message, did_you_mean(&[name.replace('%', "*")]));
        }
        let form = UnreliableForm::NonAscii;
        let is_missed = !name.is_ascii() && Pattern::new(name).unreliable_form() == Some(form);
        let message = || format!("the server fails to match names against `{text}`, because {form}");
        return is_missed.then(|| Diagnostic::warning(Code::UnreliablePattern, message(), form.help()));
    };
    let matches_nothing = format!("`{text}` matches no {noun}");
    if let Some(negated) = name.strip_prefix('!') {
        warning(format!("{matches_nothing}: `!` does not negate"), format!("write `{negated}`, with `effect: Deny`"))
    } else if matches!(name.to_ascii_lowercase().as_str(), "*.*" | "manticore.*") {
        warning(format!("`{text}` does not mean every {noun}, as it does in MySQL"), did_you_mean(&["*".into()]))
    } else if is_regular_expression(name) {
        let message = format!("{matches_nothing}: a target is not a regular expression");
        warning(message, did_you_mean(&patterns_for_regular_expression(name)))
    } else if name.contains([',', ';', ' ']) {
        let message = format!("`{text}` is one target, and no {noun} has such a name");
        warning(message, "write each target as a separate item of the list".into())
    } else if let Some((cluster, table)) = name.split_once(':') {
        match kind {
            TargetKind::Cluster => warning(matches_nothing, did_you_mean(&[cluster.into()])),
            _ => warning(
                format!("{matches_nothing}: a rule cannot be limited to the tables of a cluster"),
                format!("list those tables, or write `{table}` for such tables anywhere"),
            ),
        }
    } else if let Some((before, after)) = name.split_once('.').filter(|_| odd == '.') {
        // `orders.1` and `orders.@files` are parts of a table, and `shop.orders` is a table in a database.
        let meant = if after.starts_with(char::is_alphabetic) { after } else { before };
        warning(
            format!("{matches_nothing}: only system tables have a dot in their name"),
            did_you_mean(&[meant.into()]),
        )
    } else {
        let meant = name.chars().filter(|character| is_ordinary(*character)).collect();
        warning(format!("{matches_nothing}: no name has the character {odd:?}"), did_you_mean(&[meant]))
    }
}

/// A warning if some way of logging in, or Buddy, mistreats the name.
pub(super) fn check_username(username: &Username) -> Option<Diagnostic> {
    let name = username.as_str();
    let (problem, help) = if name == "0" {
        ("gets Buddy's own rights in the statements that Buddy handles", "choose another name".to_owned())
    } else if name.trim() != name {
        ("begins or ends with white space, so Buddy takes it for another user", did_you_mean(&[name.trim().into()]))
    } else if name.contains(':') {
        ("cannot log in with HTTP Basic, which ends a name at `:`", did_you_mean(&[name.replace(':', "_")]))
    } else if name.contains(char::is_control) {
        ("has a control character, which the server writes to its auth log unescaped", "remove it".to_owned())
    } else {
        return None;
    };
    Some(Diagnostic::warning(Code::SuspiciousUsername, format!("user `{username}` {problem}"), help))
}

/// Without a schema's name and its dot, and without backslashes that change nothing.
fn without_valid_punctuation(name: &str) -> std::borrow::Cow<'_, str> {
    let is_schema = |text: &str| {
        let pattern = Pattern::new(&text.to_ascii_lowercase());
        SCHEMAS.iter().any(|schema| pattern.matches(schema))
    };
    let rest = match name.split_once('.') {
        Some((schema, table)) if name != "*.*" && is_schema(schema) => table,
        _ => name,
    };
    // Without a wildcard the server compares plain text, backslashes included.
    if rest.contains('\\') && name.contains(['*', '?', '%']) {
        rest.replace("\\_", "_").replace("\\-", "-").into()
    } else {
        rest.into()
    }
}

fn is_regular_expression(name: &str) -> bool {
    name.contains(['^', '$', '[', '(', '{', '|', '+'])
        || [".*", ".?", "\\d", "\\w", "\\."].iter().any(|sign| name.contains(sign))
}

/// The nearest patterns, one for each alternative of the first group.
fn patterns_for_regular_expression(text: &str) -> Vec<String> {
    let group = text.split_once(['(', '{']).and_then(|(before, rest)| Some((before, rest.split_once([')', '}'])?)));
    match group.filter(|(_, (inside, _))| inside.contains(char::is_alphabetic)) {
        Some((before, (inside, after))) => {
            inside.split(['|', ',']).map(|choice| pattern_for(&format!("{before}{choice}{after}"))).collect()
        }
        None => text.split('|').map(pattern_for).collect(),
    }
}

fn pattern_for(expression: &str) -> String {
    let mut pattern = String::new();
    let mut characters = expression.chars();
    while let Some(character) = characters.next() {
        match character {
            '^' | '$' | '(' | ')' => {}
            '.' => pattern.push('?'),
            '[' => pattern.extend(characters.find(|closing| *closing == ']').map(|_| '?')),
            '{' => pattern.extend(characters.find(|closing| *closing == '}').map(|_| '*')),
            '\\' => pattern.extend(characters.next().map(|escaped| if "dw".contains(escaped) { '?' } else { escaped })),
            '+' => pattern.push('*'),
            '*' | '?' if pattern.ends_with('?') => {
                pattern.pop();
                pattern.push(if character == '*' { '*' } else { '%' });
            }
            other => pattern.push(other),
        }
    }
    pattern
}

fn did_you_mean(meanings: &[String]) -> String {
    let quoted: Vec<_> = meanings.iter().filter(|text| !text.is_empty()).map(|text| format!("`{text}`")).collect();
    if quoted.is_empty() {
        return "write a name, or a pattern with `*` and `?`".to_owned();
    }
    format!("did you mean {}?", quoted.join(" and "))
}

#[cfg(test)]
mod tests {
    use super::{Action, Username, check_target, check_username};

    #[test]
    fn a_target_that_misleads_gets_its_likely_meaning() {
        for (text, help) in [
            ("pay.*", "did you mean `pay*`?"),
            ("^pay.+$", "did you mean `pay?*`?"),
            (".*", "did you mean `*`?"),
            (r"logs_\d+", "did you mean `logs_?*`?"),
            ("logs_[0-9]*", "did you mean `logs_*`?"),
            ("logs_(eu|us)", "did you mean `logs_eu` and `logs_us`?"),
            ("logs_{eu,us}", "did you mean `logs_eu` and `logs_us`?"),
            ("a|b", "did you mean `a` and `b`?"),
            ("pay%", "did you mean `pay*`?"),
            ("%pay%", "did you mean `*pay*`?"),
            ("*.*", "did you mean `*`?"),
            ("manticore.*", "did you mean `*`?"),
            ("_all", "did you mean `*`?"),
            ("shop.orders", "did you mean `orders`?"),
            ("orders.1", "did you mean `orders`?"),
            ("'orders'", "did you mean `orders`?"),
            ("orders\u{200b}", "did you mean `orders`?"),
            (r"logs\_eu", "did you mean `logs_eu`?"),
            (r"logs\*", "did you mean `logs*`?"),
            ("!orders", "write `orders`, with `effect: Deny`"),
            ("a, b", "write each target as a separate item of the list"),
            ("c1:*", "list those tables, or write `*` for such tables anywhere"),
            ("účty_*", "list the whole names, or write `*` in place of the letters outside ASCII"),
        ] {
            assert_eq!(check_target(&Action::Read, text).map(|warning| warning.help).as_deref(), Some(help), "{text}");
        }
        assert_eq!(check_target(&Action::Replication, "c1:orders").unwrap().help, "did you mean `c1`?");
    }

    #[test]
    fn a_target_that_means_what_it_says_gets_no_warning() {
        for text in [
            "*",
            "HR_Staff",
            "2024",
            "logs-eu",
            "účty",
            r"logs\_?*",
            "system.orders_s*",
            "system.*",
            "information_schema.tables",
            "c1:orders",
            "Manticore.orders",
            "`orders`",
            "materialized view/hot",
            "chat model/a*",
        ] {
            assert_eq!(check_target(&Action::Read, text).map(|warning| warning.message), None, "{text}");
        }
    }

    #[test]
    fn usernames_that_misbehave_get_a_warning() {
        let is_flagged = |name: &str| check_username(&Username::new(name).unwrap()).is_some();
        assert_eq!(["team:app", "0", " app", "app\t", "a\nb"].map(is_flagged), [true; 5]);
        assert_eq!(["team_app", "00", "a b", "žofia@example.org"].map(is_flagged), [false; 4]);
    }

    #[test]
    fn no_text_makes_the_check_panic() {
        for (_, text) in crate::fuzz::texts(&["c1:`pay`.(a|b)[0-9]\\d"], &["ž", "`", ".", ":", "(", "}", "\\", "/"]) {
            if let Some(warning) = check_target(&Action::Read, &text) {
                assert!(!warning.help.is_empty(), "{text}");
            }
        }
    }
}
