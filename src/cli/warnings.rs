//! `--deny-warnings`, for `plan`, `apply` and `rotate`.

use crate::diagnostic::{Code, Diagnostic, Diagnostics, Severity};
use crate::reconcile::Outcome;
use crate::render::style::count;

/// Adds an error to `outcome` if it or the input has a warning, and returns whether it did.
pub(super) fn deny(of_input: &Diagnostics, outcome: &mut Outcome) -> bool {
    let all = of_input.iter().chain(&outcome.warnings);
    let warnings = all.filter(|diagnostic| diagnostic.severity == Severity::Warning).count();
    if warnings > 0 {
        let message = format!("`--deny-warnings` is given, and this run has {}", count(warnings, "warning"));
        outcome.errors.push(Diagnostic::error(Code::CommandFailed, message, "do what each warning's help says"));
    }
    warnings > 0
}
