//! Each mistake gets its code and its line.

use super::*;

#[test]
fn every_mistake_is_found_in_one_run_with_its_line() {
    let text = r#"apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUsr
metadata: {name: one}
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata: {name: two}
spec:
  role: [reader]
  roles: [raeder]
  permissions:
    - actions: [read]
      target: [products]
    - actions: [admin]
      targets:
        - "*"
        - products
    - actions: [wirte]
      targets: ["p*?"]
      effect: deny
      expiresAt: 2027-03-12 06:00:00
---
a: [
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreRole
metadata: {name: reader}
spec: {roles: [writer]}
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreRole
metadata: {name: writer}
spec: {roles: [reader]}
---
apiVersion: manticore-auth.dev/v1alpha1
kind: ManticoreUser
metadata: {name: three}
spec: {username: two}
"#;
    insta::assert_snapshot!(errors(text).join("\n"));
}

#[test]
fn each_kind_of_mistake_has_its_code() {
    let entry = |fields: &str| user(&format!("{{permissions: [{{actions: [read], {fields}}}]}}"));
    let cases = [
        (user("{}") + &user("{}"), "duplicate-object"),
        (user("{}") + &object("User", "other", "{username: App}"), "case-twin"),
        (user("{permissions: [{actions: [replication], targets: [a, A]}]}"), "case-twin"),
        (user("{username: System.Buddy}"), "invalid-username"),
        (user("{username: ''}"), "invalid-username"),
        (object("User", "../etc", "{}"), "invalid-name"),
        (user("{passwordSecretRef: {name: a, key: ../../b}}"), "invalid-name"),
        (user("{passwordSecretRef: {name: a}, rotatePasswordAfter: 1d}"), "conflicting-fields"),
        (user("{rotatePasswordAfter: 3mo}"), "invalid-duration"),
        (user("{state: Gone}"), "unknown-value"),
        (user("{roles: reader}"), "wrong-type"),
        (user("{roles: [], roles: []}"), "repeated-key"),
        (user("{token: }"), "empty-value"),
        (user("{serverRef: {name: other}}") + &object("Server", "search", "{}"), "unknown-server"),
        (user("{}") + &object("Server", "a", "{}") + &object("Server", "b", "{}"), "unknown-server"),
        (user("{}") + &object("Server", "a", "{ignoreUsers: ['a*']}"), "ignored-user"),
        (object("Server", "a", "{endpoints: ['a:b']}"), "invalid-endpoint"),
        (object("Server", "a", "{maxDrops: -1}"), "wrong-type"),
        (entry("targets: []"), "empty-list"),
        (entry("effect: Allow"), "missing-field"),
        (entry("targets: [db/a]"), "invalid-target"),
        (entry("targets: ['logs_%%']"), "unreliable-pattern"),
        (entry("targets: [*]"), "yaml-syntax"),
        (entry("targets: [a], effect: Deny, budget: {queries_per_day: 1}"), "invalid-budget"),
        (entry("targets: [a], notBefore: 2027-01-02T00:00:00Z, expiresAt: 2027-01-01T00:00:00Z"), "empty-window"),
        (user("{}").replace("v1alpha1", "v1"), "unknown-api-version"),
        (user("{}").replace("apiVersion", "# apiVersion"), "unknown-api-version"),
        (user("{}").replace("ManticoreUser", "User"), "unknown-kind"),
        (format!("apiVersion: v1\nkind: ConfigMap\n{}", user("{}")), "repeated-key"),
    ];
    for (text, code) in cases {
        let errors = errors(&text);
        assert_eq!(errors.len(), 1, "{text}\n{errors:#?}");
        assert!(errors[0].contains(&format!(" {code}: ")), "{text}\n{errors:#?}");
    }
}

#[test]
fn a_password_in_a_manifest_is_an_error_and_is_never_repeated() {
    for spec in [
        "{password: Hunter-22}",
        "{password:Hunter-22}",
        "{token: Hunter-22}",
        "{passwordSecretRef: Hunter-22}",
        "{passwordSecretRef: {Hunter-22}}",
        "{passwordSecretRef: {name: a, value: Hunter-22}}",
        "{passwordSecretRef: {name: 'Hunter-22!'}}",
        "{password: !!int Hunter-22}",
        "{password: 'Hunter-22}",
        "{password: *Hunter-22}",
    ] {
        let (_, diagnostics) = Resolved::of(&user(spec));
        assert!(diagnostics.has_errors(), "{spec}");
        assert!(
            diagnostics
                .iter()
                .all(|diagnostic| !format!("{diagnostic} {}", diagnostic.origin.path()).contains("Hunter")),
            "{spec}"
        );
    }
    assert!(!errors(&object("Server", "a", "{endpoints: ['mysql://a:Hunter-22@b']}"))[0].contains("Hunter"));
}

#[test]
fn an_item_of_a_list_has_its_own_line() {
    let text = "kind: List\nitems:\n- kind: Pod\n- apiVersion: manticore-auth.dev/v1alpha1\n  kind: ManticoreUser\n  metadata: {name: a}\n  spec:\n    roles:\n    - missing\n";
    assert!(errors(text)[0].starts_with("9 unknown-role"));
}
