//! Single decisions. The simulator checks what sequences of them do to clients.

use std::time::Duration;

use jiff::Timestamp;

use super::decision::Reason;
use super::{Input, LockKeys, Notice, Stage, decide};
use crate::access::{Rules, Secret, Username};
use crate::diagnostic::Diagnostics;
use crate::manifest::Resolved;
use crate::plan::{Intent, Transport};
use crate::reconcile::node_state::NodeState;
use crate::reconcile::{MissingSecrets, Options, Overrides, prepare};
use crate::secrets::{Credentials, Pair, Phase, Seed};

const HOUR: Duration = Duration::from_secs(3600);
const NOW: Timestamp = Timestamp::constant(2_000_000_000, 0);
const OVERLAP: &str = "rotationOverlap: 1h";
const AGED: &str = "rotationOverlap: 1h, rotatePasswordAfter: 1h";

struct Case {
    spec: &'static str,
    stored: Credentials,
    /// The accounts of the one node, with their passwords.
    node: &'static [(&'static str, &'static str)],
    stage: Stage,
    isolate: bool,
    is_writable: bool,
}

struct Decided {
    stored: Credentials,
    dropped: Vec<String>,
    reason: Option<Reason>,
    notices: Vec<Notice>,
}

const BOTH: &[(&str, &str)] = &[("app", "Password-1"), ("app_alt", "Password-2")];

/// `app`, whose password is a day old, and in a phase that has one, `app_alt`.
fn case(spec: &'static str, phase: Option<Phase>) -> Case {
    let mut stored = Credentials::default();
    stored.make_main("app");
    stored.main.password = Some(Secret::new("Password-1"));
    stored.main.record.password_set_at = Some(NOW - 24 * HOUR);
    stored.main.record.pair =
        phase.map(|phase| Pair { username: "app".into(), overlap: HOUR, phase, is_rotation_waiting: false });
    match phase {
        None | Some(Phase::Unknown) => {}
        Some(Phase::Settled) => stored.ended.add_account("app_alt", Some(Secret::new("Password-2"))),
        Some(_) => stored.account_mut("app_alt").password = Some(Secret::new("Password-2")),
    }
    Case { spec, stored, node: BOTH, stage: Stage::Read, isolate: false, is_writable: true }
}

impl Case {
    fn decide(self) -> Decided {
        let text = format!(
            "{{apiVersion: manticore-auth.dev/v1alpha1, kind: ManticoreUser, metadata: {{name: app}}, spec: {{{}}}}}",
            self.spec
        );
        let (resolved, _) = Resolved::of(&text);
        let job = prepare(
            &[],
            &resolved.by_server[0],
            &Overrides::default(),
            MissingSecrets::Refuse,
            NOW,
            &mut Diagnostics::default(),
        );
        let mut node = NodeState::default();
        for (name, password) in self.node {
            let name = Username::new(name).unwrap();
            node.auth.state.insert(name.clone(), Rules::default());
            node.accepted.get_or_insert_default().insert(name, Secret::new(*password));
        }
        let (user, account) = job.accounts.first_key_value().unwrap();
        let seed = Seed::new().unwrap();
        let decision = decide(&Input {
            job: &job,
            options: &Options { isolate: self.isolate, ..Options::default() },
            user,
            account,
            intent: &job.desired.users[user],
            stored: &self.stored,
            has_store: true,
            seed: self.is_writable.then_some(&seed),
            nodes: &[&node],
            has_silent_node: false,
            transport: Transport::Sql,
            lock_keys: &LockKeys::default(),
            stage: self.stage,
        });
        let dropped = decision.accounts.iter().filter(|account| Intent::is_gone(&account.intent));
        let dropped = dropped.map(|account| account.name.to_string()).collect();
        Decided { stored: decision.stored, dropped, reason: decision.reason, notices: decision.notices }
    }
}

impl Decided {
    fn phase(&self) -> Option<(&str, Phase)> {
        self.stored.pair_of("app").map(|(main, pair)| (main, pair.phase))
    }
}

fn overlapping(minutes: u32) -> Phase {
    Phase::Overlapping { since: NOW - minutes * Duration::from_secs(60) }
}

#[test]
fn each_phase_leads_to_the_next_only_at_its_stage() {
    use Phase::*;
    for (spec, phase, stage, main, next, is_dropped) in [
        (OVERLAP, Settled, Stage::Read, "app", Settled, true),
        (AGED, Settled, Stage::Read, "app", Preparing, false),
        (OVERLAP, Preparing, Stage::Read, "app", Preparing, false),
        (OVERLAP, Preparing, Stage::Written, "app", Preparing, false),
        (OVERLAP, Preparing, Stage::Converged, "app_alt", Switched, false),
        (AGED, Switched, Stage::Read, "app", Switched, false),
        (OVERLAP, Switched, Stage::Converged, "app", Switched, false),
        (OVERLAP, Switched, Stage::Published(NOW), "app", overlapping(0), false),
        (AGED, overlapping(59), Stage::Read, "app", overlapping(59), false),
        (OVERLAP, overlapping(60), Stage::Read, "app", Settled, true),
        (AGED, overlapping(60), Stage::Read, "app", Preparing, false),
        (OVERLAP, Unknown, Stage::Read, "app", Unknown, false),
        (AGED, Unknown, Stage::Read, "app", Switched, false),
        ("rotationOverlap: 1h, state: Disabled", overlapping(1), Stage::Read, "app", Settled, true),
        ("rotationOverlap: 1h, state: Disabled", Unknown, Stage::Read, "app", Unknown, false),
    ] {
        let decided = Case { stage, ..case(spec, Some(phase)) }.decide();
        assert_eq!(decided.phase(), Some((main, next)), "{spec} {phase:?} {stage:?}");
        assert_eq!(decided.dropped == ["app_alt"], is_dropped, "{spec} {phase:?} {stage:?}");
    }
}

#[test]
fn an_overlap_ends_where_the_next_rotation_cannot_be_stored() {
    let decided = Case { is_writable: false, ..case(AGED, Some(overlapping(60))) }.decide();
    assert_eq!((decided.dropped, decided.reason), (vec!["app_alt".to_owned()], None));
}

#[test]
fn an_account_that_is_newer_than_the_store_gets_a_whole_overlap() {
    for phase in [Phase::Settled, overlapping(600)] {
        let node = &[("app", "Password-1"), ("app_alt", "Password-4")];
        let decided = Case { node, ..case(OVERLAP, Some(phase)) }.decide();
        assert_eq!(decided.phase(), Some(("app", Phase::Switched)));
        assert!(decided.dropped.is_empty());
    }
}

#[test]
fn with_nothing_stored_the_nodes_say_which_account_is_in_use() {
    for (node, main, is_in_doubt) in [(&BOTH[1..], "app_alt", false), (BOTH, "app", true)] {
        let decided = Case { node, stored: Credentials::default(), ..case(OVERLAP, None) }.decide();
        assert_eq!(decided.phase(), Some((main, Phase::Unknown)));
        assert_eq!((decided.dropped.len(), decided.stored.main.password), (0, None));
        assert_eq!(matches!(decided.notices[..], [Notice::AccountInUseUnknown { .. }]), is_in_doubt);
    }
}

#[test]
fn only_a_single_run_rotates_a_little_early() {
    for (spec, isolate, reason) in [
        ("rotatePasswordAfter: 24h 5m", false, Some(Reason::Aged)),
        ("rotatePasswordAfter: 24h 5m", true, None),
        ("rotatePasswordAfter: 25h 5m", false, None),
        ("rotatePasswordAfter: 24h", true, Some(Reason::Aged)),
    ] {
        assert_eq!(Case { isolate, ..case(spec, None) }.decide().reason, reason, "{spec}");
    }
}

#[test]
fn every_phase_is_stored_and_read_back() {
    for phase in [Phase::Unknown, Phase::Settled, Phase::Preparing, Phase::Switched, overlapping(1)] {
        let stored = case("", Some(phase)).stored;
        let read = Credentials::from_keys(|key| stored.to_keys().find(|(name, _)| *name == key)?.1);
        assert_eq!(read, Ok(stored));
    }
}
