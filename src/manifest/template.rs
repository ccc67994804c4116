//! The templates of connection Secrets.
//!
//! Tenants write them, so a template cannot loop, bind a name or include another, and sees one user's values. Its time
//! and memory then grow only with its length, which is limited, as is each value that a filter makes.

use std::net::Ipv6Addr;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use strum::VariantArray;
use upon::{Engine, Value, ValueAccess};

use crate::access::Secret;

const MAX_TEMPLATE_BYTES: usize = 2048;
/// The parser calls itself for each opening bracket.
const MAX_BRACKETS: usize = 32;
const MAX_VALUE_BYTES: usize = 64 << 10;
const ESCAPED_IN_URLS: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// A value that a template can use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::VariantArray)]
#[strum(serialize_all = "camelCase")]
pub enum Variable {
    Username,
    Password,
    Token,
    Host,
    SqlPort,
    HttpPort,
    Url,
    Ca,
}

/// Its texts never hold a value.
#[derive(Debug, PartialEq, Eq)]
pub struct TemplateError {
    pub cause: String,
    pub help: String,
}

impl Variable {
    pub fn all() -> impl Iterator<Item = Self> {
        Self::VARIANTS.iter().copied()
    }

    /// Its key in a connection Secret without `data`.
    pub fn default_key(self) -> &'static str {
        match self {
            Self::Username => "MANTICORE_USER",
            Self::Password => "MANTICORE_PASSWORD",
            Self::Token => "MANTICORE_TOKEN",
            Self::Host => "MANTICORE_HOST",
            Self::SqlPort => "MANTICORE_SQL_PORT",
            Self::HttpPort => "MANTICORE_HTTP_PORT",
            Self::Url => "MANTICORE_URL",
            Self::Ca => "MANTICORE_CA",
        }
    }

    fn how_to_provide(self) -> &'static str {
        match self {
            Self::Username | Self::Password => "give the user a `passwordSecretRef`, or rotate its password",
            Self::Token => "give the user `token: {}`",
            Self::Host | Self::SqlPort => "set `connection` or `endpoints` in the ManticoreServer",
            Self::HttpPort | Self::Url => "set `connection.httpPort` in the ManticoreServer",
            Self::Ca => "set `tls.caSecretRef` in the ManticoreServer",
        }
    }
}

/// `value_of` gives `None` for a value that is not known. A template may test such a value, and may not print it.
pub fn render(template: &str, value_of: &dyn Fn(Variable) -> Option<Secret>) -> Result<Secret, TemplateError> {
    check_limits(template)?;
    let engine = engine();
    let compiled = engine.compile(with_literal_braces(template)).map_err(|error| TemplateError {
        cause: format!("has {error}"),
        help: "write a value as `{{ password }}`, or with a filter as `{{ password | urlencode }}`".into(),
    })?;
    let last_unknown = std::cell::Cell::new(None);
    let look_up = |path: &[upon::ValueMember]| {
        let [upon::ValueMember { access: ValueAccess::Key(name), .. }] = path else {
            return Err("a value has no fields".to_owned());
        };
        let variable: Variable = name.parse().map_err(|_| format!("there is no value `{name}`"))?;
        let value = value_of(variable);
        last_unknown.set(value.is_none().then_some(variable));
        Ok(value.map_or(Value::None, |value| Value::String(value.expose().to_owned())))
    };
    let rendered = compiled.render_from_fn(&engine, look_up).to_string();
    let text = rendered.map_err(|error| describe(&error, last_unknown.get()))?;
    within_limit(text).map(Secret::new).map_err(|cause| TemplateError { cause, help: "shorten it".into() })
}

/// Whether the template gives another text with a password than without one.
pub fn uses_password(template: &str) -> bool {
    let with = |has_password: bool| {
        render(template, &|variable| (has_password || variable != Variable::Password).then(|| Secret::new("x"))).ok()
    };
    with(true) != with(false)
}

fn describe(error: &upon::Error, unknown: Option<Variable>) -> TemplateError {
    match unknown.filter(|_| !error.to_string().contains("there is no value")) {
        Some(variable) => TemplateError {
            cause: format!("uses `{variable}`, which is not known"),
            help: format!("{}, or put it inside `{{% if {variable} %}}`", variable.how_to_provide()),
        },
        None => {
            let names: Vec<_> = Variable::all().map(|variable| variable.to_string()).collect();
            let help =
                format!("the values are {}; the filters are urlencode, urlhost, json and base64", names.join(", "));
            TemplateError { cause: format!("fails with a {error}"), help }
        }
    }
}

fn check_limits(template: &str) -> Result<(), TemplateError> {
    let lone_braces = template.replace("{{", "").replace("{%", "").matches('{').count();
    if template.len() > MAX_TEMPLATE_BYTES
        || template.matches(['[', '(']).count() > MAX_BRACKETS
        || lone_braces > MAX_BRACKETS
    {
        let cause = format!("has more than {MAX_TEMPLATE_BYTES} bytes or {MAX_BRACKETS} brackets");
        return Err(TemplateError { cause, help: "shorten it".into() });
    }
    for block in template.split("{%").skip(1) {
        let keyword = block.trim_start_matches('-').trim_start().split(|c: char| !c.is_ascii_alphabetic()).next();
        if !matches!(keyword, Some("if" | "else" | "endif")) {
            let help = "the only blocks are `{% if … %}`, `{% else %}` and `{% endif %}`".into();
            return Err(TemplateError { cause: "has a block that is not allowed".into(), help });
        }
    }
    Ok(())
}

/// The parser takes `}}` for a mistake wherever it ends no tag, and JSON has that all the time.
/// So each brace outside a tag becomes an expression that prints one. In `{{{` and `{{%`, the first is such a brace.
fn with_literal_braces(template: &str) -> String {
    let mut escaped = String::with_capacity(template.len());
    let mut rest = template;
    while let Some(first) = rest.chars().next() {
        let length = match end_of_tag(rest).filter(|_| rest.get(1..).and_then(end_of_tag).is_none()) {
            Some(end) => rest.find(end).map_or(rest.len(), |index| index + end.len()),
            None => first.len_utf8(),
        };
        let (piece, after) = rest.split_at(length);
        escaped += match piece {
            "{" => r#"{{ "{" }}"#,
            "}" => r#"{{ "}" }}"#,
            other => other,
        };
        rest = after;
    }
    escaped
}

/// What ends the tag that `text` begins with.
fn end_of_tag(text: &str) -> Option<&'static str> {
    let tags = [("{{", "}}"), ("{%", "%}"), ("{#", "#}")];
    tags.into_iter().find(|(start, _)| text.starts_with(start)).map(|(_, end)| end)
}

/// An IPv6 address needs brackets before a port.
pub fn url_host(host: &str) -> String {
    if host.parse::<Ipv6Addr>().is_ok() { format!("[{host}]") } else { host.to_owned() }
}

fn engine() -> Engine<'static> {
    let mut engine = Engine::new();
    engine.set_default_formatter(&print_known);
    engine.add_function("urlencode", |text: &str| within_limit(utf8_percent_encode(text, ESCAPED_IN_URLS).to_string()));
    engine.add_function("urlhost", url_host);
    // The second name of each is the one that Jinja and Ansible users know.
    for name in ["json", "tojson"] {
        engine.add_function(name, |text: &str| within_limit(serde_json::Value::from(text).to_string()));
    }
    for name in ["base64", "b64encode"] {
        engine.add_function(name, |text: &str| within_limit(BASE64_STANDARD.encode(text)));
    }
    engine
}

fn print_known(formatter: &mut upon::fmt::Formatter<'_>, value: &Value) -> upon::fmt::Result {
    match value {
        Value::None => Err("the value is not known".into()),
        known => upon::fmt::default(formatter, known),
    }
}

fn within_limit(text: String) -> Result<String, String> {
    if text.len() > MAX_VALUE_BYTES { Err(format!("makes more than {MAX_VALUE_BYTES} bytes")) } else { Ok(text) }
}

#[cfg(test)]
mod tests {
    use super::{Secret, TemplateError, Variable, render};

    fn rendered(template: &str) -> Result<String, TemplateError> {
        let value_of = |variable| match variable {
            Variable::Username => Some(Secret::new("žofia")),
            Variable::Password => Some(Secret::new("Marker@/:\"1")),
            Variable::Host => Some(Secret::new("fd00::1")),
            _ => None,
        };
        render(template, &value_of).map(|text| text.expose().to_owned())
    }

    #[test]
    fn filters_escape_for_urls_json_and_base64() {
        for (template, expected) in [
            ("{{ username | urlencode }}:{{ password | urlencode }}@", "%C5%BEofia:Marker%40%2F%3A%221@"),
            ("{\"password\": {{ password | json }}}", "{\"password\": \"Marker@/:\\\"1\"}"),
            (r#"{"a":{"b":{{ username | json }}}}"#, r#"{"a":{"b":"žofia"}}"#),
            (r#"{"options": {}, "a": [{}]}"#, r#"{"options": {}, "a": [{}]}"#),
            ("{{{ username | json }}: 1}", r#"{"žofia": 1}"#),
            (r#"{{% if token %}"token": 1{% endif %}}"#, "{}"),
            ("{{ host | urlhost }}:9306 {{ username | urlhost }}", "[fd00::1]:9306 žofia"),
            ("{{ username | base64 }}", "xb5vZmlh"),
            ("{% if token %}{{ token }}{% else %}none{% endif %}", "none"),
        ] {
            assert_eq!(rendered(template).as_deref(), Ok(expected));
        }
    }

    #[test]
    fn an_error_names_its_cause_and_no_value() {
        let growing = format!("{{{{ password{} }}}}", " | json".repeat(30));
        for (template, cause) in [
            ("{{ password", "invalid syntax"),
            ("{{ pasword }}", "there is no value `pasword`"),
            ("{{ password.length }}", "no fields"),
            ("{{ password | upper }}", "unknown"),
            ("{{ token }}", "uses `token`, which is not known"),
            ("{{ token | json }}", "uses `token`, which is not known"),
            ("{%- for a in [1, 2] %}{% endfor %}", "not allowed"),
            ("{% with password as a %}{% endwith %}", "not allowed"),
            ("{% include \"other\" %}", "not allowed"),
            (&format!("{{{{ {} }}}}", "[".repeat(1000)), "brackets"),
            (&format!("{{{{ {} }}}}", "{a:".repeat(600)), "brackets"),
            (&"x".repeat(3000), "2048 bytes"),
            (&growing, "more than 65536 bytes"),
        ] {
            let error = rendered(template).unwrap_err();
            assert!(error.cause.contains(cause), "{template}: {error:?}");
            assert!(!format!("{error:?}").contains("Marker"), "{template}");
        }
    }

    #[test]
    fn no_mutated_template_panics() {
        let seeds = ["{% if token %}{{ token | json }}{% else %}{{ password | urlencode }}{% endif %}"];
        for (_, text) in crate::fuzz::texts(&seeds, &["{{", "}}", "{%", "%}", "|", "\"", "[", "(", "ž", "-", "."]) {
            assert!(rendered(&text).err().is_none_or(|error| !error.cause.contains("Marker")));
        }
    }
}
