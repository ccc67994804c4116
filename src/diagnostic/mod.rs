//! Errors, warnings and notes: what is wrong, where, and how to fix it.

mod broken;
mod code;
mod list;
mod names;
mod object;
mod origin;

use std::fmt;

pub use broken::Broken;
pub use code::Code;
pub use list::{Diagnostics, with_store_failures_once};
pub use names::{some_names, some_of};
pub use object::{Kind, ObjectId};
pub use origin::{Locate, Location, Origin, STDIN};
use serde::{Serialize, Serializer};

use crate::access::{Username, printable};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
    Note,
}

/// A message with help, about a manifest, a server or the command itself. JSON output lists them under `findings`.
#[derive(Clone, Debug)]
pub struct Diagnostic {
    pub severity: Severity,
    pub code: Code,
    pub message: String,
    pub help: String,
    /// Takes the place of `help` under the operator, where there are no flags or environment variables to advise.
    pub operator_help: Option<&'static str>,
    pub origin: Origin,
    pub node: Option<String>,
    /// Set where it concerns this user and no other.
    pub user: Option<Username>,
}

impl Diagnostic {
    /// Control characters in the texts are spelt out, since both may quote a user's input.
    pub fn new(severity: Severity, code: Code, message: impl fmt::Display, help: impl fmt::Display) -> Self {
        Self {
            severity,
            code,
            message: printable(&message.to_string()).into_owned(),
            help: printable(&help.to_string()).into_owned(),
            operator_help: None,
            origin: Origin::default(),
            node: None,
            user: None,
        }
    }

    pub fn error(code: Code, message: impl fmt::Display, help: impl fmt::Display) -> Self {
        Self::new(Severity::Error, code, message, help)
    }

    pub fn warning(code: Code, message: impl fmt::Display, help: impl fmt::Display) -> Self {
        Self::new(Severity::Warning, code, message, help)
    }

    /// An error about the run itself, such as a flag's value or a full disk.
    pub fn of_command(message: impl fmt::Display, help: impl fmt::Display) -> Self {
        Self::error(Code::CommandFailed, message, help)
    }

    pub fn at(self, origin: Origin) -> Self {
        Self { origin, ..self }
    }

    pub fn on_node(self, node: &str) -> Self {
        Self { node: Some(printable(node).into_owned()), ..self }
    }

    pub fn for_user(self, user: &Username) -> Self {
        Self { user: Some(user.clone()), ..self }
    }

    pub fn with_operator_help(self, help: &'static str) -> Self {
        Self { operator_help: Some(help), ..self }
    }

    pub fn into_warning(self) -> Self {
        Self { severity: Severity::Warning, ..self }
    }

    /// Swaps in the help that suits a Kubernetes resource, where there is one.
    pub fn use_operator_help(&mut self) {
        if let Some(help) = self.operator_help.take() {
            help.clone_into(&mut self.help);
        }
    }
}

/// One line, for logs and statuses.
impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(node) = &self.node {
            write!(f, "{node}: ")?;
        } else if self.origin.is_known() && (self.user.is_none() || self.origin.location().is_some()) {
            write!(f, "{}: ", self.origin)?;
        }
        write!(f, "{}; {}", self.message, self.help)
    }
}

impl Serialize for Diagnostic {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Fields<'a> {
            severity: Severity,
            code: Code,
            message: &'a str,
            help: &'a str,
            #[serde(flatten)]
            location: Option<Location>,
            #[serde(skip_serializing_if = "Option::is_none")]
            object: Option<&'a ObjectId>,
            #[serde(skip_serializing_if = "str::is_empty")]
            field: &'a str,
            #[serde(skip_serializing_if = "Option::is_none")]
            node: Option<&'a str>,
            #[serde(skip_serializing_if = "Option::is_none")]
            user: Option<&'a Username>,
        }
        let fields = Fields {
            severity: self.severity,
            code: self.code,
            message: &self.message,
            help: &self.help,
            location: self.origin.location(),
            object: self.origin.object(),
            field: self.origin.path(),
            node: self.node.as_deref(),
            user: self.user.as_ref(),
        };
        fields.serialize(serializer)
    }
}
