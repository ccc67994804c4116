//! What the operator's policy checks cost on the organisation, and what a tenant can add to that with costly patterns.

use std::thread::sleep;
use std::time::Duration;

use serde::Deserialize;
use serde_json::Value;

use crate::kubernetes::OperatorFixture;
use crate::measure::cpu_so_far;
use crate::support::Server;
use crate::support::manifests::{may, object, user};
use crate::support::organisation::{member, shared_objects};
use crate::support::server::Mode;
use crate::workload::{self, PASSWORD};

const USERS: usize = 1_000;
const TENANT_USERS: usize = 100;
const PASSES: u64 = 10;
const SERVER: &str = "interval: 1s, tenants: [{namespaces: [SHOP], usernames: ['*'], actions: [read], targets: ['*']}]";

/// The server is the stand-in, since only the operator's own CPU time is measured.
pub fn run() {
    let members: String = (0..USERS).map(|number| member(number, "  passwordSecretRef: {name: shared}\n")).collect();
    let project = workload::project(0);
    project.write("manifests/users.yaml", shared_objects(false) + &members);
    let server = Server::stand_in().mode(Mode::Plain).auth(workload::auth_file(&project)).start();
    let fixture = OperatorFixture::without_server(server, &["logLevel=info"]);
    let api = &fixture.control_plane.api;
    let (policies, roles): (Vec<_>, Vec<_>) =
        resources(&shared_objects(false)).into_iter().partition(|resource| resource["kind"] == "ManticorePolicy");
    fixture.search.set_password("shared", PASSWORD);
    api.create_all(&fixture.search.name, "manticoreroles", roles);
    api.create_all(&fixture.search.name, "manticoreusers", resources(&members));
    fixture.declare_server(&[fixture.manticore.endpoint()], SERVER);
    println!("| The server has | CPU for one pass | Ratio |\n| --- | --- | --- |");
    let mut baseline = None;
    let mut measure = |name: &str| {
        let cpu = cpu_for_a_pass(&fixture);
        println!("| {name} | {:.0} ms | {:.1}× |", cpu * 1e3, cpu / *baseline.get_or_insert(cpu));
    };
    measure("The organisation of 1,000 users");
    fixture.search.apply_all(&policies);
    measure("And its policy");

    let [(many, many_rules), (deep, deep_rules)] = workload::costly_rules();
    // Each deny lies inside an allow, so that only a search can tell whether a forbidden name is left.
    let searched = format!("read *a{0}, !read *a{0}*", "?".repeat(20));
    let tenant = |number| user(&format!("t{number}"), &fixture.tenant_spec(&format!("t{number}"), "roles: [costly]"));
    fixture.shop.apply_all(&resources(&object("Role", "costly", &may("read shop_*"))));
    api.create_all(&fixture.shop.name, "manticoreusers", resources(&(0..TENANT_USERS).map(tenant).collect::<String>()));
    measure("And a tenant's 100 users, with one plain rule");
    // From here on nothing is written, since 300,000 grants would measure the server.
    fixture.declare_server(&[fixture.manticore.endpoint()], &format!("mode: Observe, {SERVER}"));
    let names = (0..3000).map(|number| format!("{}read t{number}", if number % 2 == 0 { "" } else { "!" }));
    let names = names.collect::<Vec<_>>().join(",");
    for (name, rules) in [
        (deep, deep_rules),
        ("An allow and a deny of that form, which use up the limit", searched),
        ("3,000 whole names, half of them denies", names),
        (many, many_rules),
    ] {
        fixture.shop.apply_all(&resources(&object("Role", "costly", &may(&rules))));
        measure(&format!("Their rules instead: {name}"));
    }
}

fn resources(manifests: &str) -> Vec<Value> {
    serde_yaml::Deserializer::from_str(manifests).map(|document| Value::deserialize(document).unwrap()).collect()
}

/// Once every user has a status for what it declares now.
fn cpu_for_a_pass(fixture: &OperatorFixture) -> f64 {
    let has_status = |user: &Value| user["status"]["conditions"][0]["reason"].is_string();
    let all_have = |_| {
        sleep(Duration::from_secs(5));
        let users =
            [&fixture.search, &fixture.shop].map(|of| fixture.control_plane.api.list(&of.name, "manticoreusers"));
        users.concat().iter().all(has_status)
    };
    assert!((0..240).any(all_have), "some users never got a status");
    let operator = fixture.operator();
    let cpu_after = |passes: u64| {
        let goal = operator.metric("passes_total") + passes;
        let is_reached = |_| {
            sleep(Duration::from_millis(100));
            operator.metric("passes_total") >= goal
        };
        assert!((0..6_000).any(is_reached), "the passes have stalled");
        cpu_so_far(&operator.process)
    };
    let before = cpu_after(3);
    (cpu_after(PASSES) - before) / PASSES as f64
}
