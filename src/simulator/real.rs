//! Shows that the simulated nodes behave as real ones: the same sequences run on both, and must have the same effect.
//!
//! The store and the clock are simulated on both sides. A real node cannot be made to refuse a statement, and a crash
//! is simulated by copying the world, so the sample has neither.

use fastrand::Rng;

use super::accounts::{Abilities, LOG_IN, RULES};
use super::alphabet;
use super::change::{Change, OWN_PASSWORD, Plain};
use super::event::{Action, Event};
use super::judge::{Kind, Known};
use super::report::Sequence;
use super::search::take_random_events;
use super::start::{Phase, Start, Topology};
use super::world::World;
use crate::support::cluster::Cluster;
use crate::support::eventually;
use crate::support::server::Server;

const SEQUENCES: u64 = 25;
const LENGTH: usize = 14;

#[test]
#[ignore = "needs a real searchd, with Galera"]
fn real_searchd_agrees_with_the_simulated_nodes() {
    let (mut runs, mut logins) = (0, 0);
    for seed in 0..SEQUENCES {
        let sequence = sample(seed);
        println!("{sequence}");
        let mut simulated = sequence.start.0.world();
        let mut real = RealWorld::new(sequence.start.0);
        for event in sequence.start.events().into_iter().chain(sequence.events.clone()) {
            let expected = simulated.take(event);
            let found = real.take(event, &simulated);
            assert_eq!(found, expected, "the exit status of `{event}` in '{sequence}'");
            runs += usize::from(matches!(event.action, Action::Run(_)));
            logins += real.compare(&simulated, &format!("after `{event}` in '{sequence}'"));
        }
    }
    println!("{SEQUENCES} sequences with {runs} runs agree, in every exit status and in {logins} logins");
}

fn sample(seed: u64) -> Sequence {
    let mut random = Rng::with_seed(seed);
    let topology = <Topology as strum::VariantArray>::VARIANTS[seed as usize % 5];
    let needs_no_crash =
        |start: &Start| start.0 == topology && !matches!(start.1, Phase::Preparing | Phase::Unpublished);
    let start = random.choice(Vec::from_iter(Start::all().filter(needs_no_crash))).unwrap();
    // The first node of the test's cluster is the one that the other joins, so it stays up.
    let left_out = if topology == Topology::Cluster { "down-1" } else { "" };
    // A check-and-set is lost after a run's first write, and writes to real nodes are not counted.
    let left_out = format!("{left_out} use-for-replication store-loses-check-and-set");
    let mut events = alphabet::without(alphabet::for_copies(topology), &left_out);
    events.retain(|event| !matches!(event.action, Action::Change(Change::Refuse(_))));
    let mut events = take_random_events(&mut start.world(), &events, LENGTH, false, &mut random);
    events.extend(Event::list("watch"));
    Sequence { start, events }
}

struct RealWorld {
    /// It has the store, the manifests and the published logins. Its nodes are only the addresses of the real ones.
    world: World,
    /// By server.
    servers: Vec<Cluster>,
}

impl RealWorld {
    fn new(topology: Topology) -> Self {
        let mut world = topology.world();
        let start = |server: &mut super::server::Server| {
            let real = match server.cluster_user {
                Some(_) => Cluster::start_with(server.nodes.len(), |_| Server::real().auth(Cluster::accounts())),
                None => Cluster { nodes: server.nodes.iter().map(|_| Server::real().start()).collect() },
            };
            for (node, real) in server.nodes.iter_mut().zip(&real.nodes) {
                (node.port, node.real_file) = (real.address.port(), Some(real.auth_file().to_owned()));
            }
            real
        };
        Self { servers: world.servers.iter_mut().map(start).collect(), world }
    }

    /// `simulated` has taken the event already, and shows what a person did.
    fn take(&mut self, event: Event, simulated: &World) -> Option<bool> {
        let (real, own) = (&mut self.servers[event.server], &mut self.world.servers[event.server]);
        let model = &simulated.servers[event.server];
        match event.action {
            Action::Change(Change::Down(node)) => real.stop(node),
            Action::Change(Change::Plain(Plain::Up)) => {
                let node = own.nodes.iter().position(|node| node.running.is_none())?;
                if own.cluster_user.is_some() { real.start(node) } else { real.nodes[node].start() }
            }
            Action::Change(Change::Plain(Plain::MakeToken)) => {
                let (account, _) = own.ledger.login()?;
                let reply = real.nodes[0].admin(&format!("TOKEN '{account}'"));
                own.ledger.note_foreign(account, Kind::Token, &reply.rows[0][1]);
                return Some(true);
            }
            Action::Change(Change::Plain(Plain::MakeTwin | Plain::MakeAccount)) => {
                let is_new = |secret: &&Known| {
                    *secret.text == *OWN_PASSWORD
                        && model.has(secret.account)
                        && !real.nodes[0].users().contains(&secret.account.to_owned())
                };
                let account = model.ledger.secrets.iter().rfind(is_new)?.account;
                create(real, model, account, OWN_PASSWORD);
                own.ledger.note_foreign(account, Kind::Password, OWN_PASSWORD);
                return Some(true);
            }
            Action::Change(Change::Plain(Plain::SharePassword)) => {
                let (account, password) = self.world.servers[0].ledger.login()?;
                create(real, model, account, &password.text);
            }
            _ => {}
        }
        self.world.take(event)
    }

    /// Returns how many logins it has tried.
    fn compare(&self, simulated: &World, when: &str) -> usize {
        let mut logins = 0;
        for ((model, own), real) in simulated.servers.iter().zip(&self.world.servers).zip(&self.servers) {
            assert_eq!(own.ledger.secrets.len(), model.ledger.secrets.len(), "the number of secrets {when}");
            for (node, real) in model.nodes.iter().zip(&real.nodes).filter(|(node, _)| node.running.is_some()) {
                for (expected, secret) in model.ledger.secrets.iter().zip(&own.ledger.secrets) {
                    // Replication takes a moment.
                    let what = format!("the {:?} of {} does the same {when}", secret.kind, secret.account);
                    eventually(&what, || abilities(real, secret) == expected.abilities(node.accounts()));
                    logins += 1;
                }
            }
        }
        logins
    }
}

fn create(real: &Cluster, model: &super::server::Server, name: &str, password: &str) {
    let rules = model.nodes[0].accounts().get(name).unwrap().rules;
    for node in &real.nodes[..if model.cluster_user.is_some() { 1 } else { real.nodes.len() }] {
        node.admin(&format!("CREATE USER '{name}' IDENTIFIED BY '{password}'"));
        for (_, action, target) in RULES.iter().filter(|(rule, ..)| rules & rule != 0) {
            node.admin(&format!("GRANT {action} ON '{target}' TO '{name}'"));
        }
    }
}

fn abilities(node: &Server, secret: &Known) -> Abilities {
    let can = |action: &str, table: &str| match secret.kind {
        Kind::Password => node.can(secret.account, &secret.text, action, table),
        Kind::Token => {
            let statement = if action == "admin" { "SHOW USERS".into() } else { format!("SELECT id FROM {table}") };
            node.http_status(&format!("Bearer {}", secret.text), &statement) != 403
        }
    };
    let logs_in = match secret.kind {
        Kind::Password => node.logs_in(secret.account, &secret.text),
        Kind::Token => node.bearer_works(&secret.text),
    };
    // No sequence of the sample gives `replication`.
    let rules = RULES.iter().filter(|(_, action, table)| logs_in && *action != "replication" && can(action, table));
    rules.fold(if logs_in { LOG_IN } else { 0 }, |all, (rule, ..)| all | rule)
}
