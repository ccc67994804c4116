//! Files as people and their tools save them.

use super::*;
use crate::diagnostic::{Code, Severity};

const CLEAN: &str = "apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata:
  name: app
spec:
  permissions:
    - actions: [read]
      targets: [a]
    - actions: [read]
      targets: [b]
      effect: Deny
";

const JSON: &str = r#"{"apiVersion": "manticore-auth.dev/v1alpha1", "kind": "ManticoreUser", "metadata": {"name": "app"},
	"spec": {"permissions": [{"actions":["read"],"targets":["a"]}, {"actions":["read"],"targets":["b"],"effect":"Deny"}]}}"#;

#[test]
fn other_spellings_give_the_same_rules() {
    let from_cluster = CLEAN.replace("  name: app\n", "  name: app\n  uid: 1-2\n  resourceVersion: \"7\"\n  creationTimestamp: null\n  managedFields: [{fieldsV1: {\"f:spec\": {.: {}}}}]\n") + "status: {conditions: []}\n";
    let listed = format!(
        "apiVersion: v1\nitems:\n- {}\nkind: List\nmetadata: {{resourceVersion: \"\"}}\n",
        from_cluster.replace('\n', "\n  ")
    );
    for text in [
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        format!("---\n# Source: chart/templates/empty.yaml\n---\n\n--- # one\n{CLEAN}...\n---\n"),
        format!("%YAML 1.2\n---\n{CLEAN}"),
        format!("kind: ConfigMap\ndata: {{a: !Ref b, a: 2}}\n---\n\u{feff}{CLEAN}"),
        CLEAN
            .replace("- actions: [read]\n      targets: [a]", "- &base\n      actions: [read]\n      targets: [a]")
            .replace("- actions: [read]\n      targets: [b]", "- <<: *base\n      targets: [b]"),
        CLEAN.replace("read", "READ").replace("Deny", "deny"),
        CLEAN.replace("[a]", "[\n  a,\n]"),
        CLEAN.replace("spec:\n", "spec:\n  roles:\n  expiresAt: null\n"),
        JSON.to_owned(),
        format!("[{JSON}]"),
        listed,
    ] {
        assert_eq!(rules(&text), Rules::of("read a, !read b"), "{text}");
    }
}

#[test]
fn a_name_that_looks_like_a_number_keeps_its_spelling() {
    for name in ["2024", "007", "1.10", "1e3", "0x1f", "+5", "true", "no", "99999999999999999999999"] {
        let text = user(&format!("{{username: {name}, permissions: [{{actions: [read], targets: [{name}]}}]}}"));
        assert_eq!(rules(&text), Rules::of(&format!("read {name}")));
        assert_eq!(Resolved::of(&text).0.by_server[0].users[0].username.as_str(), name);
        let warnings = found(&text, Severity::Warning);
        assert_eq!(warnings.iter().filter(|warning| warning.contains("kubernetes-stricter")).count(), 2, "{name}");
    }
    assert_eq!(found(&user("{username: \"007\"}"), Severity::Warning), [""; 0]);
}

#[test]
fn what_kubernetes_would_refuse_is_a_warning() {
    for text in [
        user("{permissions: [{actions: [READ], targets: [a]}]}"),
        user("{expiresAt: 2027-03-12 06:00:00Z}"),
        object("User", "Log_Reader", "{}"),
        object("User", "a, labels: {team: 'a b'}", "{}"),
    ] {
        assert_eq!(errors(&text), [""; 0]);
        assert!(
            matches!(&found(&text, Severity::Warning)[..], [only] if only.contains("kubernetes-stricter")),
            "{text}"
        );
    }
}

#[test]
fn a_no_break_space_is_named_as_the_cause() {
    let text = user("{}").replace("apiVersion: ", "apiVersion:\u{a0}");
    assert!(matches!(&errors(&text)[..], [only] if only.contains("no-break spaces")), "{:?}", errors(&text));
}

#[test]
fn a_secrets_value_is_taken_as_written() {
    let text = "apiVersion: v1\nkind: Secret\nmetadata: {name: s}\ndata: {a: cGFzcwo=, b: eA==, bad: '!'}\nstringData: {b: 012345.10, c: 'ENC[AES256_GCM,data:x]'}\n";
    let (resolved, _) = Resolved::of(text);
    let value = |key: &str| resolved.secrets[0].values[key].as_ref().ok().map(|value| value.expose());
    assert_eq!(["a", "b", "bad", "c"].map(value), [Some("pass"), Some("012345.10"), None, None]);
}

#[test]
fn every_error_in_a_mutated_manifest_has_a_line() {
    let pieces =
        ["\n", "---\n", "  ", "- ", ": ", "&a ", "*a", "<<: ", "[", "{", "'", "\r", "\t", "ž", "!x ", "1e3", "? ", "|"];
    for (seed, text) in crate::fuzz::texts(&[CLEAN, JSON], &pieces) {
        for diagnostic in Resolved::of(&text).1.iter().filter(|diagnostic| diagnostic.code != Code::NoManifests) {
            assert!(diagnostic.origin.location().is_some(), "seed {seed}: {diagnostic}");
        }
    }
}
