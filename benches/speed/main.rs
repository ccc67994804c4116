//! The figures of docs/performance.md. `cargo bench -- NAME...` runs only those parts.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::print_stdout, clippy::print_stderr)]

#[allow(dead_code, unused_imports)]
#[path = "../../tests/operator/kubernetes/mod.rs"]
mod kubernetes;
#[allow(dead_code, unused_imports)]
#[path = "../../tests/support/mod.rs"]
mod support;

mod live;
mod losses;
mod measure;
mod offline;
mod operator;
mod tenant;
mod vault;
mod verify;
mod watch;
mod workload;

const SEARCHD: &str = "MANTICORE_SEARCHD";
const KUBERNETES: &str = "KUBEBUILDER_ASSETS";

/// Its name, the variables that it needs, and its work.
type Part = (&'static str, &'static [&'static str], fn());

fn main() {
    let parts: [Part; 13] = [
        ("offline", &[], offline::organisation),
        ("plain", &[], offline::plain),
        ("patterns", &[], offline::costly_patterns),
        ("audit", &[], watch::audit),
        ("live", &[SEARCHD], live::run),
        ("vault", &[SEARCHD], vault::run),
        ("verify", &[SEARCHD], verify::run),
        ("watch", &[SEARCHD], watch::run),
        ("operator", &[SEARCHD, KUBERNETES], operator::latency),
        ("rest", &[KUBERNETES], operator::at_rest),
        ("tenant", &[KUBERNETES], tenant::run),
        ("losses-watch", &[], losses::under_watch),
        ("losses-operator", &[KUBERNETES], losses::under_the_operator),
    ];
    let asked: Vec<_> = std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    assert!(
        asked.iter().all(|name| parts.iter().any(|part| part.0 == name)),
        "the parts are {:?}",
        parts.map(|part| part.0)
    );
    for (name, needs, run) in parts {
        if asked.is_empty() || asked.iter().any(|asked| asked == name) {
            println!("\n## {name}\n");
            match needs.iter().find(|variable| std::env::var_os(variable).is_none()) {
                Some(variable) => println!("Not measured: it needs {variable}."),
                None => run(),
            }
        }
    }
}
