//! The server's dialect of JSON, in which keys need no quotes.

use serde_json::{Map, Value};

/// `None` for a text without content. A byte-order mark hides all that follows it.
pub fn parse(text: &str) -> Result<Option<Value>, String> {
    let mut parser = Parser { rest: text.trim_start() };
    if parser.rest.is_empty() || parser.rest.starts_with('\u{feff}') {
        return Ok(None);
    }
    if !parser.rest.starts_with(['{', '[']) {
        return Err(parser.unexpected("$end"));
    }
    let value = parser.value()?;
    match parser.rest {
        "" => Ok(Some(value)),
        _ => Err(parser.unexpected("$end")),
    }
}

/// A value as the server prints it after loading it: compact, and floats with six decimals.
pub fn reformat(value: &Value) -> String {
    match value {
        Value::Number(number) if number.is_f64() => format!("{:.6}", number.as_f64().unwrap()),
        Value::Array(items) => format!("[{}]", items.iter().map(reformat).collect::<Vec<_>>().join(",")),
        Value::Object(members) => {
            let members = members.iter().map(|(key, value)| format!("{}:{}", quote(key), reformat(value)));
            format!("{{{}}}", members.collect::<Vec<_>>().join(","))
        }
        other => other.to_string(),
    }
}

pub fn quote(text: &str) -> String {
    serde_json::to_string(text).unwrap()
}

struct Parser<'a> {
    rest: &'a str,
}

impl<'a> Parser<'a> {
    fn value(&mut self) -> Result<Value, String> {
        if self.eat('{') {
            let members = self.list('}', Self::member)?;
            Ok(Map::from_iter(members).into())
        } else if self.eat('[') {
            self.list(']', Self::value).map(Value::from)
        } else {
            let token = self.token();
            let value = serde_json::from_str(token).map_err(|_| self.unexpected("a value"))?;
            self.skip(token.len());
            Ok(value)
        }
    }

    fn member(&mut self) -> Result<(String, Value), String> {
        let token = self.token();
        let key = if is_identifier(token) {
            token.to_owned()
        } else {
            serde_json::from_str(token).map_err(|_| self.unexpected("'}'"))?
        };
        self.skip(token.len());
        if !self.eat(':') {
            return Err(self.unexpected("':'"));
        }
        Ok((key, self.value()?))
    }

    fn list<T>(&mut self, close: char, item: fn(&mut Self) -> Result<T, String>) -> Result<Vec<T>, String> {
        let mut items = Vec::new();
        while !self.eat(close) {
            if !items.is_empty() && !self.eat(',') {
                return Err(self.unexpected(&format!("'{close}' or ','")));
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// The string, word or number that comes next.
    fn token(&self) -> &'a str {
        let length = if self.rest.starts_with('"') {
            super::lexer::quoted_length(self.rest)
        } else {
            self.rest.find(|c: char| !c.is_ascii_alphanumeric() && !"_+-.".contains(c))
        };
        &self.rest[..length.unwrap_or(self.rest.len())]
    }

    fn eat(&mut self, symbol: char) -> bool {
        let found = self.rest.starts_with(symbol);
        if found {
            self.skip(1);
        }
        found
    }

    fn skip(&mut self, length: usize) {
        self.rest = self.rest[length..].trim_start();
    }

    fn unexpected(&self, expected: &str) -> String {
        let found = match self.rest.chars().next() {
            None => "$end".to_owned(),
            Some(_) if is_identifier(self.token()) => "TOK_IDENT".to_owned(),
            Some(symbol) => format!("'{symbol}'"),
        };
        format!("P10: syntax error, unexpected {found}, expecting {expected} near '{}'", self.rest)
    }
}

fn is_identifier(token: &str) -> bool {
    token.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
}
