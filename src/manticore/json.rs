//! The server's dialect of JSON: bare keys, single quotes, comments, and literals in any case.
//!
//! A budget lands in the auth file as it was typed, so a strict parser would refuse files that the server wrote.

use std::borrow::Cow;

use serde_json::{Number, Value};

const MAX_DEPTH: usize = 64;

/// A value and its byte offset.
#[derive(Debug, PartialEq)]
pub struct Json<'a> {
    pub offset: usize,
    pub kind: Kind<'a>,
}

#[derive(Debug, PartialEq)]
pub enum Kind<'a> {
    Null,
    Bool(bool),
    Number(Number),
    Text(Cow<'a, str>),
    List(Vec<Json<'a>>),
    Object(Vec<(Cow<'a, str>, Json<'a>)>),
}

/// Never quotes the input, which holds hashes.
#[derive(Debug, PartialEq, Eq)]
pub struct Malformed {
    pub offset: usize,
    pub cause: String,
}

impl Malformed {
    pub fn line(&self, text: &str) -> usize {
        text.bytes().take(self.offset).filter(|&byte| byte == b'\n').count() + 1
    }
}

pub fn parse(text: &str) -> Result<Json<'_>, Malformed> {
    let mut parser = Parser { text, at: 0 };
    let value = parser.value(0)?;
    match parser.peek() {
        None => Ok(value),
        Some(_) => Err(parser.error("text follows the end of the JSON")),
    }
}

impl<'a> Json<'a> {
    pub fn fields(&self) -> &[(Cow<'a, str>, Self)] {
        if let Kind::Object(fields) = &self.kind { fields } else { &[] }
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        self.fields().iter().find(|(name, _)| name == key).map(|(_, value)| value)
    }

    pub fn text_of(&self, key: &str) -> Option<&str> {
        if let Kind::Text(text) = &self.get(key)?.kind { Some(text) } else { None }
    }

    pub fn error(&self, cause: impl Into<String>) -> Malformed {
        Malformed { offset: self.offset, cause: cause.into() }
    }

    pub fn to_value(&self) -> Value {
        match &self.kind {
            Kind::Null => Value::Null,
            Kind::Bool(value) => (*value).into(),
            Kind::Number(value) => value.clone().into(),
            Kind::Text(text) => text.as_ref().into(),
            Kind::List(items) => items.iter().map(Self::to_value).collect(),
            Kind::Object(fields) => fields.iter().map(|(key, value)| (key.as_ref(), value.to_value())).collect(),
        }
    }
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Parser<'a> {
    fn value(&mut self, depth: usize) -> Result<Json<'a>, Malformed> {
        let first = self.peek();
        let offset = self.at;
        let kind = match first {
            _ if depth > MAX_DEPTH => return Err(self.error("the JSON is nested more than 64 levels deep")),
            Some(b'[') => Kind::List(self.sequence(b']', |parser| parser.value(depth + 1))?),
            Some(b'{') => Kind::Object(self.sequence(b'}', |parser| parser.field(depth))?),
            Some(quote @ (b'"' | b'\'')) => Kind::Text(self.string(quote)?),
            Some(_) => literal(self.word())
                .ok_or(Malformed { offset, cause: "a value is missing, or is text without quotes".into() })?,
            None => return Err(self.error("the JSON ends too early")),
        };
        Ok(Json { offset, kind })
    }

    fn sequence<T>(
        &mut self,
        end: u8,
        mut item: impl FnMut(&mut Self) -> Result<T, Malformed>,
    ) -> Result<Vec<T>, Malformed> {
        self.at += 1;
        let mut items = Vec::new();
        while !self.take(end) {
            if !items.is_empty() && !self.take(b',') {
                let cause = if self.peek().is_some() {
                    "a comma or a closing bracket is missing"
                } else {
                    "the JSON ends too early"
                };
                return Err(self.error(cause));
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn field(&mut self, depth: usize) -> Result<(Cow<'a, str>, Json<'a>), Malformed> {
        let key = match self.peek() {
            Some(quote @ (b'"' | b'\'')) => self.string(quote)?,
            Some(b'a'..=b'z' | b'A'..=b'Z' | b'_') => self.word().into(),
            Some(_) => return Err(self.error("a key is missing, or there is an extra comma")),
            None => return Err(self.error("the JSON ends too early")),
        };
        if !self.take(b':') {
            return Err(self.error("a colon is missing after a key"));
        }
        Ok((key, self.value(depth + 1)?))
    }

    fn string(&mut self, quote: u8) -> Result<Cow<'a, str>, Malformed> {
        let start = self.at + 1;
        let bytes = self.text.as_bytes();
        let mut end = start;
        loop {
            let found = bytes.get(end..).and_then(|rest| memchr::memchr2(quote, b'\\', rest));
            end += found.ok_or_else(|| self.error("a quote is never closed"))?;
            if bytes.get(end) == Some(&quote) {
                break;
            }
            end += 2;
        }
        self.at = end + 1;
        let raw = self.text.get(start..end).unwrap_or_default();
        Ok(if raw.contains('\\') { unescape(raw).into() } else { raw.into() })
    }

    fn word(&mut self) -> &'a str {
        let rest = self.text.get(self.at..).unwrap_or_default();
        let length = rest.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || b"_+-.".contains(byte)).count();
        self.at += length;
        rest.get(..length).unwrap_or_default()
    }

    fn take(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.at += usize::from(found);
        found
    }

    /// The next byte that is neither space nor comment.
    fn peek(&mut self) -> Option<u8> {
        loop {
            match self.text.as_bytes().get(self.at..)? {
                [b' ' | b'\t' | b'\r' | b'\n', ..] => self.at += 1,
                rest @ ([b'#', ..] | [b'/', b'/', ..]) => self.at += memchr::memchr(b'\n', rest).unwrap_or(rest.len()),
                rest => return rest.first().copied(),
            }
        }
    }

    fn error(&self, cause: &str) -> Malformed {
        Malformed { offset: self.at, cause: cause.into() }
    }
}

fn literal(word: &str) -> Option<Kind<'static>> {
    let is = |literal: &str| word.eq_ignore_ascii_case(literal);
    if is("true") || is("false") {
        return Some(Kind::Bool(is("true")));
    }
    let whole = || word.parse::<i64>().map(Number::from).or_else(|_| word.parse::<u64>().map(Number::from)).ok();
    if is("null") {
        Some(Kind::Null)
    } else {
        whole().or_else(|| Number::from_f64(word.parse().ok()?)).map(Kind::Number)
    }
}

/// An unknown escape stands for its character, as on the server.
fn unescape(raw: &str) -> String {
    let mut units = Vec::with_capacity(raw.len());
    let mut rest = raw.chars();
    while let Some(character) = rest.next() {
        let character = match (character, (character == '\\').then(|| rest.next()).flatten()) {
            (_, Some('u'))
                if let Some((digits, after)) = rest.as_str().split_at_checked(4)
                    && let Ok(unit) = u16::from_str_radix(digits, 16) =>
            {
                units.push(unit);
                rest = after.chars();
                continue;
            }
            (_, Some('b')) => '\x08',
            (_, Some('f')) => '\x0c',
            (_, Some('n')) => '\n',
            (_, Some('r')) => '\r',
            (_, Some('t')) => '\t',
            (plain, escaped) => escaped.unwrap_or(plain),
        };
        units.extend_from_slice(character.encode_utf16(&mut [0; 2]));
    }
    String::from_utf16_lossy(&units)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::parse;

    #[test]
    fn reads_what_the_server_reads() {
        let text = "# note\n{a: +5, 'b': [TRUE, Null, .5, 5., 1e2], // more\n \"c\": 'it\\'s \\ud83d\\udd11 \\q\\\\'}";
        assert_eq!(
            parse(text).unwrap().to_value(),
            json!({"a": 5, "b": [true, null, 0.5, 5.0, 100.0], "c": "it's 🔑 q\\"})
        );
    }

    #[test]
    fn an_error_has_a_line_and_quotes_nothing() {
        for (text, line) in [
            ("{\n\"a\": deadbeef}", 2),
            ("[1,\n2,\n]", 3),
            ("{\"a\":\n\"deadbeef", 2),
            ("{}\n\ndeadbeef", 3),
            ("", 1),
            ("[inf]", 1),
        ] {
            let error = parse(text).unwrap_err();
            assert_eq!(error.line(text), line, "{text}");
            assert!(!error.cause.contains("deadbeef"));
        }
    }

    /// A budget reaches the operator through `serde_json`, and comes back from the server through this parser.
    #[test]
    fn both_parsers_round_a_number_alike() {
        let strict: Value = serde_json::from_str("2.5e35").unwrap();
        assert_eq!([parse("2.5e35").unwrap().to_value(), strict], [json!(2.5e35), json!(2.5e35)]);
    }

    #[test]
    fn deep_nesting_is_refused() {
        assert!(parse(&"[".repeat(100_000)).unwrap_err().cause.contains("nested"));
    }

    /// To us `-0` is a whole number, and to the strict parser a float.
    fn one_zero(value: Value) -> Value {
        match value {
            Value::Array(items) => items.into_iter().map(one_zero).collect(),
            Value::Object(fields) => fields.into_iter().map(|(key, value)| (key, one_zero(value))).collect(),
            _ if value.as_f64().is_some_and(|number| number == 0.0 && number.is_sign_negative()) => json!(0),
            _ => value,
        }
    }

    #[test]
    fn mutated_json_never_panics_and_reads_as_the_strict_parser_reads_it() {
        let samples = [r#"{"a": [1, -2.5e3, true, null], "b": {"c": "ž\n\u00e9\ud83d\ude00\\"}}"#, "{a: 'b', c: [1,]}"];
        let pieces =
            ["\"", "'", "\\", "\\u", "\\ud83d", "{", "}", "[", "]", ",", ":", "ž", "1e999", "-", "\0", "/*", "#"];
        for (seed, text) in crate::fuzz::texts(&samples, &pieces) {
            match (parse(&text), serde_json::from_str::<Value>(&text)) {
                (Ok(ours), Ok(strict)) => {
                    assert_eq!(one_zero(ours.to_value()), one_zero(strict), "seed {seed}: {text}")
                }
                (Ok(ours), Err(_)) => drop(ours.to_value()),
                (Err(error), _) => assert!(error.line(&text) >= 1, "seed {seed}"),
            }
        }
    }
}
