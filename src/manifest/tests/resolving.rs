//! From manifests without mistakes to rules.

use super::*;

#[test]
fn nested_roles_expand_and_a_deny_wins() {
    let text = [
        user("{roles: [outer], permissions: [{actions: [read], targets: [b], effect: Deny}]}"),
        object(
            "Role",
            "outer",
            "{roles: [inner], permissions: [{actions: [read], targets: [a], budget: {queries_per_day: 9}}]}",
        ),
        object(
            "Role",
            "inner",
            "{permissions: [{actions: [read, write], targets: [a, b], budget: {queries_per_day: 5}}]}",
        ),
    ];
    assert_eq!(rules(&text.concat()), Rules::of("read a 5, !read b, write a 5, write b 5"));
    let (resolved, _) = Resolved::of(&text.concat());
    assert_eq!(resolved.by_server[0].users[0].role_chain(Some(1)), ["outer", "inner"]);
}

#[test]
fn targets_become_what_the_server_can_match() {
    let text = user(
        "{permissions: [{actions: [read], targets: [table/Products, ' Logs_* ', source/a, mva/b, chat_model/c]}, {actions: [replication], targets: [Posts]}]}",
    );
    let expected = "read Products, read products, read Logs_*, read logs_*, read system.source_a, read system.materialized_view_b, read system.chat_model_c, read system.chat_history_c, replication Posts";
    assert_eq!(rules(&text), Rules::of(expected));
}

#[test]
fn each_spelling_of_a_table_is_understood() {
    for (written, expected) in [
        ("c1:payments", "read payments"),
        ("manticore.payments", "read payments"),
        ("c1:Manticore.pay*", "read pay*"),
        ("`c1:payments`", "read payments"),
        ("`manticore`.`payments`", "read payments"),
        ("Table/c1:Pay", "read Pay, read pay"),
        ("materialized view/hot", "read system.materialized_view_hot"),
        ("chat model/a", "read system.chat_model_a, read system.chat_history_a"),
        // As `*`, either would reach more tables than it seems to.
        ("c1:*", "read c1:*"),
        ("manticore.*", "read manticore.*"),
    ] {
        let text = user(&format!("{{permissions: [{{actions: [read], targets: ['{written}']}}]}}"));
        assert_eq!(rules(&text), Rules::of(expected), "{written}");
    }
    let exact = user("{permissions: [{actions: [read], targets: [HR_Staff], exactCase: true}]}");
    assert_eq!(rules(&exact), Rules::of("read HR_Staff"));
}

#[test]
fn a_window_includes_its_start_and_excludes_its_end() {
    let text = user(
        "{expiresAt: 2027-03-13T00:00:00Z, permissions: [{actions: [read], targets: [a]}, {actions: [write], targets: [a], notBefore: 2027-03-12T03:00:00+01:00, expiresAt: 2027-03-12T06:00:00Z}]}",
    );
    for (time, expected) in
        [("12T01:59:59", "read a"), ("12T02:00:00", "read a, write a"), ("12T06:00:00", "read a"), ("13T00:00:00", "")]
    {
        assert_eq!(rules_at(&text, &format!("2027-03-{time}Z")), Rules::of(expected), "{time}");
    }
}

#[test]
fn users_find_their_server_and_roles_by_namespace() {
    let text = [
        object("Server", "search, namespace: one", "{}"),
        object("Server", "search, namespace: two", "{}"),
        object("Role", "r, namespace: one", "{permissions: [{actions: [read], targets: [one]}]}"),
        object("Role", "r, namespace: two", "{permissions: [{actions: [read], targets: [two]}]}"),
        object("User", "a, namespace: two", "{roles: [r], serverRef: {name: search, namespace: one}}"),
        object("User", "b, namespace: two", "{}"),
    ]
    .concat();
    assert_eq!(rules(&text), Rules::of("read two"));
    let (resolved, _) = Resolved::of(&text);
    let placed: Vec<_> = resolved
        .by_server
        .iter()
        .map(|server_users| (server_users.full_name(), server_users.users[0].username.to_string()))
        .collect();
    assert_eq!(placed, [("one/search".into(), "a".into()), ("two/search".into(), "b".into())]);
}

#[test]
fn without_a_server_manifest_the_reference_names_the_server() {
    let (resolved, diagnostics) =
        Resolved::of(&[user("{serverRef: {name: search}}"), object("User", "other", "{}")].concat());
    assert!(!diagnostics.has_errors());
    assert_eq!(
        (resolved.by_server.len(), resolved.by_server[0].name.as_str(), resolved.by_server[0].users.len()),
        (1, "search", 2)
    );
}
