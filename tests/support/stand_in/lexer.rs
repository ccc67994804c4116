//! The tokens of a statement, and syntax errors in the server's words.

/// Words that a syntax error names, where it calls any other an identifier.
const KEYWORDS: [&str; 7] = ["SELECT", "GRANT", "REVOKE", "WITH", "FROM", "ON", "TO"];

pub struct Tokens<'a> {
    rest: &'a str,
}

impl<'a> Tokens<'a> {
    pub fn new(statement: &'a str) -> Self {
        Self { rest: statement.trim_start() }
    }

    fn peek(&self) -> &'a str {
        let length = match self.rest.chars().next() {
            Some('\'' | '`') => quoted_length(self.rest),
            Some(first) if !is_word_character(first) => Some(first.len_utf8()),
            _ => self.rest.find(|c| !is_word_character(c)),
        };
        &self.rest[..length.unwrap_or(self.rest.len())]
    }

    pub fn next(&mut self) -> Option<&'a str> {
        let token = self.peek();
        self.rest = self.rest[token.len()..].trim_start();
        (!token.is_empty()).then_some(token)
    }

    /// Takes these space-separated keywords or symbols, all or none.
    pub fn eat(&mut self, words: &str) -> bool {
        let mut ahead = Self { rest: self.rest };
        let found = words.split(' ').all(|word| ahead.next().is_some_and(|next| next.eq_ignore_ascii_case(word)));
        if found {
            *self = ahead;
        }
        found
    }

    pub fn expect(&mut self, word: &str) -> Result<(), String> {
        if self.eat(word) { Ok(()) } else { Err(self.unexpected(Some(word))) }
    }

    pub fn identifier(&mut self) -> Result<String, String> {
        let token = self.peek();
        if self.describe() != "identifier" {
            return Err(self.unexpected(None));
        }
        self.next();
        Ok(token.trim_matches('`').to_owned())
    }

    pub fn at_string(&self) -> bool {
        self.rest.starts_with('\'') && quoted_length(self.rest).is_some()
    }

    pub fn string(&mut self) -> Result<String, String> {
        if !self.at_string() {
            return Err(self.unexpected(Some("string")));
        }
        let token = self.next().unwrap_or_default();
        Ok(unescape(&token[1..token.len() - 1]))
    }

    /// One statement a request: anything after a semicolon is an error.
    pub fn end(&mut self) -> Result<(), String> {
        self.eat(";");
        if self.rest.is_empty() { Ok(()) } else { Err(self.unexpected(Some("$end"))) }
    }

    /// The message echoes the rest of the statement, passwords included.
    pub fn unexpected(&self, expected: Option<&str>) -> String {
        let expecting = expected.map(|what| format!(", expecting {what}")).unwrap_or_default();
        format!("P01: syntax error, unexpected {}{expecting} near '{}'", self.describe(), self.rest)
    }

    fn describe(&self) -> String {
        let token = self.peek().to_ascii_uppercase();
        match token.chars().next() {
            None => "$end".into(),
            Some('\'') => "string".into(),
            Some(_) if token.bytes().all(|byte| byte.is_ascii_digit()) => "integer".into(),
            Some(_) if KEYWORDS.contains(&token.as_str()) => token,
            Some(first) if first == '`' || is_word_character(first) => "identifier".into(),
            Some(_) => format!("'{token}'"),
        }
    }
}

fn is_word_character(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '_' | '.' | '@')
}

/// The length of the quoted text that `text` starts with, quotes included.
pub fn quoted_length(text: &str) -> Option<usize> {
    let bytes = text.as_bytes();
    let mut at = 1;
    while *bytes.get(at)? != bytes[0] {
        at += if bytes[at] == b'\\' { 2 } else { 1 };
    }
    Some(at + 1)
}

fn unescape(text: &str) -> String {
    let mut chars = text.chars();
    let next = || match chars.next()? {
        '\\' => chars.next().map(|escaped| match escaped {
            'b' => '\u{8}',
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            '0' => ' ',
            other => other,
        }),
        plain => Some(plain),
    };
    std::iter::from_fn(next).collect()
}
