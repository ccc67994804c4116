//! Advice for the flags that people bring from other tools.

use clap::error::{ContextKind, ContextValue, ErrorKind};

/// Replaces the parser's tip where we know what was meant.
pub(super) fn with_advice(mut error: clap::Error) -> clap::Error {
    let flag = match (error.kind(), error.get(ContextKind::InvalidArg)) {
        (ErrorKind::UnknownArgument, Some(ContextValue::String(flag))) => flag.as_str(),
        (ErrorKind::MissingRequiredArgument, Some(ContextValue::Strings(flags)))
            if flags.iter().any(|flag| flag.starts_with("--filename")) =>
        {
            "--filename"
        }
        _ => return error,
    };
    let advice = match flag {
        "--dry-run" | "--check" | "--noop" => {
            "to see the changes without making them, run `manticore-auth plan` with the same flags"
        }
        "--filename" => {
            "`manticore-auth init` writes a .manticore-auth.yaml, which names the manifests for every command"
        }
        "--host" | "--port" | "--url" | "--address" => "give a node's MySQL listener as `--endpoint HOST:PORT`",
        _ => return error,
    };
    error.remove(ContextKind::SuggestedArg);
    error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![advice.into()]));
    error
}
