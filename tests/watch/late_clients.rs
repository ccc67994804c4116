//! Clients that pick up new credentials late, through twenty rotations on a cluster whose watcher keeps being killed.

use std::collections::VecDeque;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::fixture::{WatchFixture, server_spec};
use crate::support::manifests::{document, may, user};
use crate::support::{Cluster, Server, eventually};

const ROTATIONS: usize = 20;
const CLIENT_DELAY: Duration = Duration::from_secs(2);
const OVERLAP: Duration = Duration::from_secs(4);

#[derive(Clone, PartialEq)]
struct Login {
    username: String,
    password: String,
    token: String,
}

#[derive(Debug, Default)]
struct Counts {
    requests: usize,
    failed_by_password: usize,
    failed_by_token: usize,
    /// Not counted above: this machine stalled the client until the overlap may have been over.
    stalled: usize,
    kills: usize,
}

/// One file holds all three values, as a pod gets all of a Secret at once.
fn published(fixture: &WatchFixture) -> Option<Login> {
    let text = std::fs::read_to_string(fixture.path("secrets/search/LOGIN")).ok()?;
    let [username, password, token] = <[&str; 3]>::try_from(Vec::from_iter(text.split(' '))).ok()?.map(str::to_owned);
    Some(Login { username, password, token })
}

fn rotate_under_load(cluster: &Cluster, fields: &str) -> Counts {
    let fixture = WatchFixture::on(Server::builder().stopped());
    let secret = "connectionSecret: {name: search, data: {LOGIN: '{{ username }} {{ password }} {{ token }}'}}";
    let declare = |fields: &str| {
        fixture.write("manifests/app.yaml", user("app", &format!("{secret}, {}, {fields}", may("read products"))))
    };
    fixture.write("manifests/server.yaml", document("Server", "name: search", &server_spec(&cluster.endpoints(), "")));
    declare(fields);
    let mut watcher = fixture.watch(&[]);
    let mut logins = vec![published(&fixture).unwrap()];
    let mut in_use = logins[0].clone();
    let mut last_published = Instant::now();
    let mut arriving = VecDeque::new();
    let mut counts = Counts::default();
    let mut random = fastrand::Rng::with_seed(1);
    let mut next_kill = Instant::now();
    let started = Instant::now();
    while logins.len() <= ROTATIONS || !arriving.is_empty() {
        assert!(
            started.elapsed() < Duration::from_secs(600),
            "only {} rotations: {}",
            logins.len() - 1,
            watcher.stderr()
        );
        let (read_at, current) = (Instant::now(), published(&fixture));
        if current.as_ref() == Some(&in_use) {
            last_published = read_at;
        }
        if let Some(login) = current.filter(|login| logins.last() != Some(login)) {
            for old in logins.iter().rev().skip(1).take(1).filter(|_| fields.contains("rotationOverlap")) {
                assert_gone(cluster, old);
            }
            logins.push(login.clone());
            if logins.len() <= ROTATIONS + 1 {
                arriving.push_back((read_at + CLIENT_DELAY, login));
            }
        }
        if let Some((_, login)) = arriving.pop_front_if(|(due, _)| *due <= Instant::now()) {
            in_use = login;
            // The next round notes whether it is still the published one.
            continue;
        }
        for node in &cluster.nodes {
            let by_password = node.can(&in_use.username, &in_use.password, "read", "products");
            let by_token = node.http_status(&format!("Bearer {}", in_use.token), "SHOW TABLES") == 200;
            if last_published.elapsed() >= OVERLAP {
                counts.stalled += 1;
                continue;
            }
            counts.requests += 1;
            counts.failed_by_password += usize::from(!by_password);
            counts.failed_by_token += usize::from(!by_token);
        }
        if next_kill <= Instant::now() {
            watcher.0.kill();
            watcher = fixture.spawn(&[]);
            counts.kills += 1;
            next_kill = Instant::now() + Duration::from_millis(random.u64(50..1500));
        }
        sleep(Duration::from_millis(10));
    }
    counts
}

#[track_caller]
fn assert_gone(cluster: &Cluster, old: &Login) {
    for node in &cluster.nodes {
        eventually("the old secrets fail", || {
            !node.logs_in(&old.username, &old.password) && !node.bearer_works(&old.token)
        });
    }
}

#[test]
#[ignore = "needs a real searchd with Galera, and takes two minutes"]
fn real_searchd_fails_no_late_client_in_twenty_rotations_with_an_overlap() {
    Server::real();
    let counts = rotate_under_load(&Cluster::new(3), "rotatePasswordAfter: 4s, rotationOverlap: 4s, token: {}");
    println!("with an overlap: {counts:?}");
    assert!(counts.requests > 0, "{counts:?}");
    assert_eq!([counts.failed_by_password, counts.failed_by_token], [0, 0], "{counts:?}");
}

#[test]
#[ignore = "needs a real searchd with Galera, and takes two minutes"]
fn real_searchd_fails_late_clients_without_an_overlap() {
    Server::real();
    let counts =
        rotate_under_load(&Cluster::new(3), "rotatePasswordAfter: 4s, token: {rotateAfter: 4s, recreateUser: true}");
    println!("without an overlap: {counts:?}");
    assert!(counts.failed_by_password > 0, "{counts:?}");
    assert!(counts.failed_by_token > 0, "{counts:?}");
}
