use serde_json::json;

use super::*;
use crate::access::Rules;
use crate::diagnostic::{Code, Diagnostic};
use crate::manifest::kinds::Kind;
use crate::operator::server::admission::admit;
use crate::operator::server::fixture::{FUTURE, Fixture, NOW, TENANTS, name};
use crate::operator::server::user_status::user_updates;
use crate::reconcile::{NodeStatus, Progress};

const ALL: [&str; 5] = ["ops", "app", "holder", "brief", "shop-a"];

fn fixture(server: &str) -> Fixture {
    let mut fixture = Fixture::new(&format!("{TENANTS}, {server}"));
    fixture.resource(Kind::Role, "search", "inner", "");
    fixture.resource(Kind::Role, "search", "outer", "roles: [inner]");
    fixture.user("ops", "").owns("search", "ops");
    fixture.user("app", "").owns("search", "app");
    fixture.user("holder", "roles: [outer]").owns("search", "holder");
    fixture.user("brief", &format!("expiresAt: '{FUTURE}'")).owns("search", "brief");
    fixture.tenant("shop_a", "").owns("search", "shop_a");
    fixture
}

fn converged() -> Outcome {
    let state = ["ops", "app", "holder", "brief", "shop_a"].map(|user| (name(user), Rules::default()));
    Outcome { progress: Progress::Converged, before: vec![state.into()], ..Outcome::default() }
}

/// The resources that a pass with this outcome works on, and whether it asks for another.
fn pass(resting: &mut RestingResources, fixture: &Fixture, now: &str, outcome: &Outcome) -> (Vec<String>, bool) {
    fixture.with_inputs(|job, inputs| {
        let snapshot = &resting.narrow(inputs, Recheck::default(), now.parse().unwrap());
        let inputs = Inputs { snapshot, ..inputs };
        let decisions = admit(job, inputs).decisions;
        let updates = user_updates(snapshot, Some(inputs.config), inputs.secrets, &decisions, outcome);
        for update in &updates {
            update.written_version.set(update.user.object.version).unwrap();
        }
        let has_woken = resting.learn_from(inputs, &decisions, &updates, outcome);
        (snapshot.users.iter().map(|user| user.object.key.name.clone()).collect(), has_woken)
    })
}

fn at_rest(fixture: &Fixture) -> RestingResources {
    let mut resting = RestingResources::default();
    assert_eq!(pass(&mut resting, fixture, NOW, &converged()).0, ALL);
    resting
}

#[test]
fn a_change_wakes_those_that_depend_on_it() {
    type Edit = fn(&mut Fixture);
    let cases: [(Edit, &[&str]); 11] = [
        (|_| {}, &["ops"]),
        (|it| _ = it.user("new", ""), &["ops", "new"]),
        (|it| _ = it.user("rival", "username: APP"), &["ops", "app", "rival"]),
        (|it| _ = it.user("rival", "username: App_ALT"), &["ops", "app", "rival"]),
        (|it| _ = it.edit("app"), &["ops", "app"]),
        (|it| it.secret("search", "app-manticore", json!({})), &["ops", "app"]),
        (|it| _ = it.edit("inner"), &["ops", "holder"]),
        (|it| _ = it.resource(Kind::Grant, "search", "more", "users: [app]"), &["ops", "app"]),
        (|it| _ = it.edit("ops"), &ALL),
        (|it| _ = it.edit("search"), &ALL),
        (|it| it.policy(""), &ALL),
    ];
    for (edit, expected) in cases {
        let mut fixture = fixture("");
        let mut resting = at_rest(&fixture);
        edit(&mut fixture);
        assert_eq!(pass(&mut resting, &fixture, NOW, &converged()).0, expected);
    }
}

#[test]
fn a_resting_user_keeps_its_deadline_its_account_and_its_place_under_max_users() {
    let mut fixture = fixture("");
    fixture.edit("search").set("/spec/tenants/0/maxUsers", 1);
    let mut resting = at_rest(&fixture);
    fixture.tenant("shop_b", "");
    fixture.probed.insert(("shop-b".into(), name("shop_b")), true);
    let admission = fixture.with_inputs(|job, inputs| {
        let snapshot = &resting.narrow(inputs, Recheck::default(), job.now);
        admit(job, Inputs { snapshot, ..inputs })
    });
    assert_eq!(admission.next_deadline, FUTURE.parse().ok());
    assert!(admission.job.desired.exempt.contains(&name("app")));
    assert!(admission.decisions[1].refusal.as_ref().unwrap().message.contains("maxUsers"));

    let mut resting = at_rest(&self::fixture(""));
    assert_eq!(pass(&mut resting, &self::fixture(""), FUTURE, &converged()).0, ["ops", "brief"]);
}

#[test]
fn what_a_pass_finds_wakes_users_for_the_next() {
    type Edit = fn(&mut Outcome);
    let cases: [(Edit, &[&str]); 6] = [
        (|it| _ = it.before[0].insert(name("app"), Rules::of("write *")), &["ops", "app"]),
        (|it| _ = it.before[0].insert(name("app_alt"), Rules::default()), &["ops", "app"]),
        (|it| _ = it.before[0].remove(&name("app")), &["ops", "app"]),
        (|it| _ = it.undeclared.insert(name("by_hand")), &ALL),
        (|it| it.errors.push(Diagnostic::error(Code::Unreachable, "down", "")), &ALL),
        (|it| it.nodes.push(NodeStatus { name: "new".into(), version: None, reachable: true }), &ALL),
    ];
    for (edit, expected) in cases {
        let fixture = fixture("prune: true");
        let mut resting = at_rest(&fixture);
        let mut outcome = converged();
        edit(&mut outcome);
        assert!(pass(&mut resting, &fixture, NOW, &outcome).1);
        let (users, asks_again) = pass(&mut resting, &fixture, NOW, &outcome);
        assert_eq!(users, expected);
        assert!(!asks_again);
    }
}

#[test]
fn nobody_rests_where_a_plan_must_be_whole() {
    let mut shared = fixture("");
    shared.peer("near", "");
    for fixture in [fixture("mode: Approve"), fixture("mode: Observe"), fixture("interval: soon"), shared] {
        assert_eq!(pass(&mut at_rest(&fixture), &fixture, NOW, &converged()).0, ALL);
    }
}
