//! Input past a limit is refused, whatever it would cost to go on.

use super::*;

fn is_refused(text: &str, cause: &str) {
    let errors = errors(text);
    assert!(errors.iter().any(|error| error.contains(cause)), "{errors:#?}");
}

#[test]
fn aliases_cannot_multiply_a_document() {
    let mut text = String::from("a0: &a0 [x, x, x, x, x, x, x, x, x]\n");
    for level in 1..12 {
        text += &format!("a{level}: &a{level} [{}]\n", vec![format!("*a{}", level - 1); 9].join(", "));
    }
    is_refused(&text, "too many values");
    is_refused("a: &a [*a]", "nested");
}

#[test]
fn nesting_is_bounded() {
    is_refused(&"[".repeat(1_000_000), "nested");
    is_refused(&"- ".repeat(200), "nested");
}

#[test]
fn role_depth_is_bounded_in_either_order() {
    let chain = |length: usize| -> Vec<_> {
        let next = |level| if level + 1 < length { format!("{{roles: [r{}]}}", level + 1) } else { "{}".into() };
        (0..length).map(|level| object("Role", &format!("r{level}"), &next(level))).collect()
    };
    assert_eq!(errors(&chain(64).concat()), [""; 0]);
    is_refused(&chain(65).concat(), "more than 64 deep");
    is_refused(&chain(65).into_iter().rev().collect::<String>(), "more than 64 deep");
}

#[test]
fn patterns_and_rule_counts_are_bounded() {
    let targets = |list: String| user(&format!("{{permissions: [{{actions: [read, write], targets: [{list}]}}]}}"));
    is_refused(&targets("a*".repeat(33)), "32 wildcards");
    is_refused(&targets("a".repeat(256)), "255 bytes");
    is_refused(&targets((0..5001).map(|number| format!("t{number},")).collect()), "more than 10000 rules");
    assert_eq!(errors(&targets((0..5000).map(|number| format!("T{number},")).collect())), [""; 0]);
}
