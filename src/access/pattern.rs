//! The server's wildcards: `*` any run, `?` one character, `%` zero or one, `\` escapes.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Token {
    Literal(char),
    One,
    Optional,
    Run,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pattern {
    pub(super) tokens: Vec<Token>,
    unreliable_form: Option<UnreliableForm>,
}

/// A form that makes the server match other names than the pattern describes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum UnreliableForm {
    OptionalBesideWildcard,
    OneAfterRun,
    EscapeAfterWildcard,
    DanglingEscape,
    ManyRuns,
    NonAscii,
}

impl Pattern {
    pub fn new(text: &str) -> Self {
        // Without a wildcard the server compares plain text, backslashes included.
        if !text.contains(['*', '?', '%']) {
            return Self { tokens: text.chars().map(Token::Literal).collect(), unreliable_form: None };
        }
        // Past these counts the server switches to a matcher that lets any text precede the pattern.
        let stars = text.matches('*').count();
        let mut unreliable_form =
            (stars > 10 || (stars > 5 && text.chars().count() > 17)).then_some(UnreliableForm::ManyRuns);
        let mut tokens = Vec::with_capacity(text.len());
        let mut characters = text.chars();
        while let Some(character) = characters.next() {
            let previous = tokens.last().copied();
            let token = match character {
                '*' => Token::Run,
                '?' => Token::One,
                '%' => Token::Optional,
                '\\' => {
                    if matches!(previous, Some(Token::Run | Token::Optional)) {
                        unreliable_form.get_or_insert(UnreliableForm::EscapeAfterWildcard);
                    }
                    Token::Literal(characters.next().unwrap_or_else(|| {
                        unreliable_form.get_or_insert(UnreliableForm::DanglingEscape);
                        '\\'
                    }))
                }
                other => Token::Literal(other),
            };
            unreliable_form =
                unreliable_form.or(previous.and_then(|previous| UnreliableForm::of_neighbours(previous, token)));
            tokens.push(token);
        }
        if !text.is_ascii() {
            unreliable_form.get_or_insert(UnreliableForm::NonAscii);
        }
        Self { tokens, unreliable_form }
    }

    /// The pattern that matches `name` and nothing else.
    pub fn quote(name: &str) -> String {
        if !name.contains(['*', '?', '%']) {
            return name.to_owned();
        }
        let escape = |character| matches!(character, '*' | '?' | '%' | '\\').then_some('\\');
        name.chars().flat_map(|character| escape(character).into_iter().chain([character])).collect()
    }

    pub fn unreliable_form(&self) -> Option<UnreliableForm> {
        self.unreliable_form
    }

    /// Matches as the pattern reads. With an [`UnreliableForm`], the server may not.
    pub fn matches(&self, name: &str) -> bool {
        let mut positions = self.start();
        let mut next = Vec::new();
        for character in name.chars() {
            self.advance(&positions, character, &mut next);
            std::mem::swap(&mut positions, &mut next);
            if positions.is_empty() {
                return false;
            }
        }
        positions.last() == Some(&self.tokens.len())
    }

    /// The tokens that may come next before any character is read, in order.
    pub(super) fn start(&self) -> Vec<usize> {
        let mut positions = Vec::new();
        self.enter(0, &mut positions);
        positions
    }

    /// Fills `next` with the positions that reading `character` leads to from `positions`.
    pub(super) fn advance(&self, positions: &[usize], character: char, next: &mut Vec<usize>) {
        next.clear();
        for &position in positions {
            match self.tokens.get(position) {
                Some(Token::Run) => {
                    // Whatever an earlier position could still match, this run matches too.
                    next.clear();
                    self.enter(position, next);
                }
                Some(Token::One | Token::Optional) => self.enter(position + 1, next),
                Some(&Token::Literal(literal)) if literal == character => self.enter(position + 1, next),
                _ => {}
            }
        }
    }

    /// Adds `position`, and those behind it that need no character to be reached.
    fn enter(&self, mut position: usize, positions: &mut Vec<usize>) {
        while positions.last().is_none_or(|&last| last < position) {
            positions.push(position);
            if !matches!(self.tokens.get(position), Some(Token::Run | Token::Optional)) {
                break;
            }
            position += 1;
        }
    }
}

impl UnreliableForm {
    fn of_neighbours(previous: Token, token: Token) -> Option<Self> {
        match (previous, token) {
            (Token::Literal(_), _) | (_, Token::Literal(_)) => None,
            (Token::Optional, _) | (_, Token::Optional) => Some(Self::OptionalBesideWildcard),
            (Token::Run, Token::One) => Some(Self::OneAfterRun),
            _ => None,
        }
    }

    pub fn help(self) -> &'static str {
        match self {
            Self::OptionalBesideWildcard => "use `*` alone, or list one target for each length with `?`",
            Self::OneAfterRun => "write `?*` instead of `*?`",
            Self::EscapeAfterWildcard | Self::DanglingEscape => "remove the backslash",
            Self::ManyRuns => "use `*` five times at most",
            Self::NonAscii => "list the whole names, or write `*` in place of the letters outside ASCII",
        }
    }
}

impl fmt::Display for UnreliableForm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::OptionalBesideWildcard => "`%` stands beside another wildcard",
            Self::OneAfterRun => "`?` follows `*`",
            Self::EscapeAfterWildcard => "a backslash follows `*` or `%`",
            Self::DanglingEscape => "it ends in a backslash",
            Self::ManyRuns => "it has too many `*`",
            Self::NonAscii => "it has both a wildcard and a letter outside ASCII",
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::{Pattern, UnreliableForm};

    #[derive(serde::Deserialize)]
    struct Recording {
        tables: Vec<String>,
        matches: BTreeMap<String, Vec<String>>,
    }

    #[test]
    fn agrees_with_the_recorded_server_unless_it_says_that_it_may_not() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/wildcards.json");
        let recording: Recording = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
        let mut disagreements = Vec::new();
        for (text, expected) in &recording.matches {
            let pattern = Pattern::new(text);
            for table in &recording.tables {
                if pattern.matches(&table.to_lowercase()) != expected.contains(table) {
                    disagreements.push((text.as_str(), table.as_str(), pattern.unreliable_form()));
                }
            }
        }
        assert_eq!(disagreements, [("logs_%%", "logs_", Some(UnreliableForm::OptionalBesideWildcard))]);
    }

    #[test]
    fn agrees_with_a_regular_expression_on_random_patterns() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut text = |alphabet: &[char], most| -> String {
            (0..random.usize(1..most)).map(|_| alphabet[random.usize(..alphabet.len())]).collect()
        };
        for _ in 0..300 {
            let pattern = text(&['p', 'ž', '*', '?', '%'], 8);
            let expression = pattern.replace('?', ".").replace('%', ".?").replace('*', ".*");
            let expression = regex::Regex::new(&format!("^{expression}$")).unwrap();
            for _ in 0..60 {
                let name = text(&['p', 'ž'], 9);
                assert_eq!(Pattern::new(&pattern).matches(&name), expression.is_match(&name), "{pattern} on {name}");
            }
        }
    }

    #[test]
    fn names_each_unreliable_form() {
        for (text, unreliable_form) in [
            ("a%*", Some(UnreliableForm::OptionalBesideWildcard)),
            ("?%", Some(UnreliableForm::OptionalBesideWildcard)),
            ("p**?", Some(UnreliableForm::OneAfterRun)),
            (r"*\_eu", Some(UnreliableForm::EscapeAfterWildcard)),
            (r"a?\", Some(UnreliableForm::DanglingEscape)),
            ("a*b*c*d*e*f*ghijkl", Some(UnreliableForm::ManyRuns)),
            ("a*b*c*d*e*f*ghijk", None),
            ("účty_*", Some(UnreliableForm::NonAscii)),
            ("účty", None),
            (r"logs\_?*", None),
            (r"a\%*", None),
            (r"plain\", None),
        ] {
            assert_eq!(Pattern::new(text).unreliable_form(), unreliable_form, "{text}");
        }
    }

    #[test]
    fn a_quoted_name_matches_only_itself() {
        for name in [r"a\b", r"a*\?", "100%"] {
            let pattern = Pattern::new(&Pattern::quote(name));
            assert_eq!([name, "ab", "100"].map(|other| pattern.matches(other)), [true, false, false], "{name}");
        }
    }
}
