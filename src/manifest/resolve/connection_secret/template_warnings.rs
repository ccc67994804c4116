//! Templates that are valid, and give an application a login that cannot work.

use std::cell::RefCell;

use crate::access::Secret;
use crate::diagnostic::{Code, Diagnostics};
use crate::manifest::kinds::{ConnectionSecretSpec, Manifest, UserSpec};
use crate::manifest::template::{self, Variable};

/// Of the filters, only `urlencode` and `base64` change it.
const SAMPLE_PASSWORD: &str = "sample@pass/word";

/// What a template gives for sample values.
struct Sample<'a> {
    key: &'a str,
    text: String,
    used: Vec<Variable>,
}

pub(super) fn check(manifest: &Manifest<UserSpec>, secret: &ConnectionSecretSpec, diagnostics: &mut Diagnostics) {
    let samples: Option<Vec<_>> = secret.data.iter().map(|(key, text)| Sample::render(key, text)).collect();
    // A template that fails has its error.
    let Some(samples) = samples else { return };
    let has_no_value = samples.iter().all(|sample| sample.used.is_empty());
    let has_no_username = !samples.iter().any(|sample| sample.uses(Variable::Username));
    for sample in &samples {
        let mut warn = |cause: &str, help: &str| {
            let origin = manifest.origin.field(format!("spec.connectionSecret.data.{}", sample.key));
            let message = format!("the template of `{}` {cause}", sample.key);
            diagnostics.warning(Code::SuspiciousTemplate, origin, message, help);
        };
        if sample.used.is_empty() && (has_no_value || sample.text.trim().is_empty() || sample.text.contains(":@")) {
            warn(
                "uses no value, as if Helm or another tool had already filled it in",
                "in a Helm chart, write it as {{ `{{ password }}` | quote }}",
            );
        }
        if sample.urls().any(|url| url.contains(SAMPLE_PASSWORD)) {
            warn(
                "puts the password into a URL as it is, where `@` or `/` breaks it",
                "write `{{ password | urlencode }}`",
            );
        }
        let has_login_in_url = sample.urls().any(|url| url.contains('@'));
        let lacks_username = has_no_username || (has_login_in_url && !sample.uses(Variable::Username));
        if manifest.spec.rotation_overlap.is_some() && sample.uses(Variable::Password) && lacks_username {
            warn(
                "has the password without the username, which `rotationOverlap` changes at each rotation",
                "use `{{ username }}` in place of a fixed name",
            );
        }
    }
}

impl<'a> Sample<'a> {
    fn render(key: &'a str, text: &str) -> Option<Self> {
        let used = RefCell::new(Vec::new());
        let value_of = |variable| {
            used.borrow_mut().push(variable);
            Some(Secret::new(match variable {
                Variable::Password => SAMPLE_PASSWORD,
                Variable::Url => "http://example",
                _ => "example",
            }))
        };
        let text = template::render(text, &value_of).ok()?.expose().to_owned();
        Some(Self { key, text, used: used.into_inner() })
    }

    fn uses(&self, variable: Variable) -> bool {
        self.used.contains(&variable)
    }

    /// What follows each `://`, as far as a URL can reach.
    fn urls(&self) -> impl Iterator<Item = &str> {
        let ends_url = |character: char| character.is_whitespace() || "\"'<;".contains(character);
        self.text.split("://").skip(1).filter_map(move |rest| rest.split(ends_url).next())
    }
}
