use serde_json::json;

use super::{UserUpdate, user_updates};
use crate::access::Rules;
use crate::diagnostic::{Code, Diagnostic};
use crate::operator::resource::{ConditionType, Reason, Status, UserDetails};
use crate::operator::server::admission::admit;
use crate::operator::server::fixture::{Fixture, TENANTS, name};
use crate::operator::server::server_status::ServerUpdate;
use crate::reconcile::UsedApproval;
use crate::reconcile::{Outcome, Progress};

/// A pass that found these accounts, and had nothing left to do.
fn converged(accounts: &[&str]) -> Outcome {
    let state = accounts.iter().map(|account| (name(account), Rules::default())).collect();
    Outcome { progress: Progress::Converged, before: vec![state], ..Outcome::default() }
}

fn with_error(code: Code, user: Option<&str>) -> Outcome {
    let error = Diagnostic::error(code, "details", "pass `--flag`").with_operator_help("edit the resource");
    Outcome { errors: vec![Diagnostic { user: user.map(name), ..error }], ..converged(&["app"]) }
}

fn overdue(outcome: Outcome) -> Outcome {
    Outcome { overdue: [name("app")].into(), ..outcome }
}

fn with_warning(code: Code) -> Outcome {
    Outcome {
        warnings: vec![Diagnostic::warning(code, "details", "help").for_user(&name("app"))],
        ..converged(&["app"])
    }
}

/// For the oldest user.
fn update(fixture: &Fixture, outcome: &Outcome) -> UserUpdate {
    fixture.with_inputs(|job, inputs| {
        user_updates(inputs.snapshot, Some(inputs.config), inputs.secrets, &admit(job, inputs).decisions, outcome)
            .remove(0)
    })
}

fn status_after(update: &UserUpdate) -> Status<UserDetails> {
    let mut status = update.user.object.status.clone();
    if let Some(readiness) = &update.readiness {
        status.set_readiness(readiness, 1);
    }
    update.apply_to(&mut status);
    status
}

fn condition_types<Details>(status: &Status<Details>) -> String {
    status.conditions.iter().map(|condition| condition.r#type.as_str()).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_user_is_ready_only_if_that_is_true_of_the_server() {
    let unheld = Outcome { unheld_passwords: [name("app")].into(), ..converged(&["app"]) };
    for (spec, outcome, reason, conditions) in [
        ("", converged(&["app"]), "InSync", "Ready"),
        ("state: Disabled", converged(&["app"]), "Disabled", "Ready"),
        ("state: Absent", converged(&[]), "Absent", "Ready"),
        ("rotatePasswordAfter: soon", converged(&["app"]), "InvalidSpec", "Ready Stalled"),
        ("roles: [gone]", converged(&["app"]), "RoleMissing", "Ready"),
        ("", unheld, "InSync", "Ready PasswordNotHeld"),
        ("", with_warning(Code::Contested), "InSync", "Ready Contested"),
        ("state: Absent", with_warning(Code::Contested), "Contested", "Ready Contested"),
        ("", with_error(Code::StatementFailed, Some("app")), "StatementFailed", "Ready"),
        ("", with_error(Code::StatementFailed, Some("other")), "InSync", "Ready"),
        ("", with_error(Code::PlanRefused, None), "InSync", "Ready"),
        ("", with_error(Code::Unreachable, None), "ServerNotReady", "Ready"),
        ("", overdue(with_error(Code::Unreachable, None)), "ServerNotReady", "Ready Overdue"),
        ("state: Absent", overdue(with_error(Code::PlanRefused, None)), "PlanRefused", "Ready Overdue"),
        ("state: Disabled", overdue(with_warning(Code::StillLogsIn)), "StillLogsIn", "Ready Overdue"),
        ("", overdue(converged(&["app"])), "AccessOverdue", "Ready Overdue"),
        ("", Outcome::default(), "Progressing", "Ready"),
    ] {
        let mut fixture = Fixture::new("");
        fixture.user("app", spec).owns("search", "app");
        let status = status_after(&update(&fixture, &outcome));
        assert_eq!(status.conditions[0].reason, reason, "{spec} {outcome:?}");
        assert_eq!(condition_types(&status), conditions, "{spec} {outcome:?}");
        assert!(!json!(status).to_string().contains("--flag"), "{status:?}");
    }
}

#[test]
fn an_old_account_is_overdue_without_a_say_in_readiness() {
    let mut fixture = Fixture::new("");
    fixture.user("app", "serverRef: {name: typo}").owns("search", "app");
    let mut status = status_after(&update(&fixture, &overdue(with_error(Code::Unreachable, None))));
    assert_eq!(condition_types(&status), "Overdue");
    update(&fixture, &converged(&["app"])).apply_to(&mut status);
    assert_eq!(condition_types(&status), "");
}

#[test]
fn a_deletion_ends_only_once_the_account_is_gone_and_takes_the_secret_only_then() {
    let other_accounts = json!([{"username": "earlier", "password": "Earlier-pass-1"}]).to_string();
    for (spec, outcome, is_released, deletes_secret) in [
        ("", converged(&["app"]), true, true),
        ("", converged(&["app", "earlier"]), true, false),
        ("deletionPolicy: Retain", converged(&["app"]), true, false),
        ("", with_error(Code::Unreachable, None), false, false),
        ("", with_error(Code::PlanRefused, Some("app")), false, false),
        ("", overdue(with_error(Code::PlanRefused, None)), false, false),
    ] {
        let mut fixture = Fixture::new("");
        fixture.user("app", spec).owns("search", "app").deleting();
        fixture.secret(
            "search",
            "app-manticore",
            json!({"username": "app", "password": "Stored-pass-1", ".other-accounts": other_accounts}),
        );
        let update = update(&fixture, &outcome);
        assert_eq!(status_after(&update).details.accounts.is_empty(), is_released, "{spec} {outcome:?}");
        assert_eq!(update.deletes_secret(&UserDetails::default()), deletes_secret, "{spec} {outcome:?}");
    }
}

#[test]
fn an_account_is_adopted_once_it_is_as_declared() {
    for (server, outcome, is_adopted) in [
        ("", converged(&["app"]), true),
        ("", overdue(with_warning(Code::StillLogsIn)), true),
        ("", converged(&[]), false),
        ("", with_error(Code::Unreachable, None), false),
        ("mode: Observe", converged(&["app"]), false),
    ] {
        let mut fixture = Fixture::new(server);
        fixture.user("app", "");
        assert_eq!(update(&fixture, &outcome).owned.is_some(), is_adopted, "{server} {outcome:?}");
    }
}

#[test]
fn a_tenant_is_not_told_the_details_of_a_servers_failure() {
    let mut fixture = Fixture::new(TENANTS);
    fixture.tenant("shop_app", "").owns("search", "shop_app");
    let readiness = update(&fixture, &with_error(Code::Unreachable, None)).readiness.unwrap();
    assert_eq!(readiness.reason, Reason::ServerNotReady);
    assert!(!readiness.message.contains("details"), "{readiness:?}");
}

#[test]
fn the_servers_status_sums_up_its_users() {
    let contested = Outcome { contested: [name("app")].into(), ..converged(&[]) };
    for (server, outcome, reason, conditions) in [
        ("", converged(&[]), "InSync", "Ready"),
        ("", with_error(Code::StatementFailed, Some("app")), "InSync", "Ready"),
        ("", with_error(Code::PlanRefused, None), "PlanRefused", "Ready"),
        ("", overdue(with_error(Code::Unreachable, None)), "Unreachable", "Ready Overdue"),
        ("", contested, "InSync", "Ready Contested"),
        ("interval: soon", converged(&[]), "InvalidSpec", "Ready Stalled"),
    ] {
        let update = Fixture::new(server)
            .with_inputs(|job, inputs| ServerUpdate::new(inputs, &job, &outcome, &UsedApproval(None)));
        let mut status = Status::default();
        status.set_readiness(&update.readiness, 1);
        update.apply_to(&mut status);
        assert_eq!(status.condition(ConditionType::Ready).unwrap().reason, reason, "{server} {outcome:?}");
        assert_eq!(condition_types(&status), conditions, "{server} {outcome:?}");
    }
}

#[test]
fn what_is_wrong_with_the_alternate_is_wrong_with_its_user() {
    for (spec, reason) in [("rotationOverlap: 1h", Reason::Pass(Code::StatementFailed)), ("", Reason::InSync)] {
        let mut fixture = Fixture::new("");
        fixture.user("app", spec).owns("search", "app");
        let update = update(&fixture, &with_error(Code::StatementFailed, Some("app_alt")));
        assert_eq!(update.readiness.unwrap().reason, reason, "{spec}");
    }
}

#[test]
fn a_user_keeps_the_account_that_the_pass_has_just_created() {
    let mut before = Fixture::new("");
    before.user("app", "");
    let created = update(&before, &converged(&[]));
    let mut after = Fixture::new("");
    after.user("app", "").owns("search", "app");
    let newest = update(&after, &converged(&["app"])).user.object;
    assert!(!created.keeps_an_account(&[]));
    assert!(created.keeps_an_account(newest.accounts()));
}
