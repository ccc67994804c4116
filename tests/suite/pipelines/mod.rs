//! The shell steps of examples/ci, against two servers and a real OpenBao with an OIDC login.

mod issuer;
mod runner;

use serde_json::json;

use self::issuer::{Issuer, MAIN};
use self::runner::{Finished, Runner};
use crate::support::manifests::*;
use crate::support::openbao::{OpenBao, URL};
use crate::support::process::Output;
use crate::support::{OPS, OPS_PASSWORD, Project, Server};

const ENVIRONMENTS: [&str; 2] = ["prod", "staging"];

struct Site {
    system: &'static str,
    repository: Project,
    /// In the order of [`ENVIRONMENTS`].
    servers: [Server; 2],
    bao: OpenBao,
    issuer: Issuer,
}

impl Site {
    /// Both servers are imported by `init`, and have had their first `apply` from a person.
    fn new(system: &'static str) -> Self {
        let (repository, servers, bao) = (Project::new(), [Server::new(), Server::new()], OpenBao::start());
        repository.git("init --quiet --initial-branch=main");
        let token = bao.writer();
        let run = |words: &str| {
            let command = repository.prepare(words.split(' ')).env("MANTICORE_PASSWORD", OPS_PASSWORD);
            command.env("VAULT_ADDR", bao.address()).env("VAULT_TOKEN", &token).run().success()
        };
        for (name, server) in ENVIRONMENTS.iter().zip(&servers) {
            let target = format!("--server {name}/search --endpoint {} --user {OPS}", server.endpoint());
            run(&format!("init --ci {system} --secrets-store {URL} {target}"));
        }
        run("apply --all-servers");
        Self { system, repository, servers, issuer: Issuer::trusted_by(&bao), bao }
    }

    /// Commits the user `app` of both environments.
    fn merge(&self, spec: &str) {
        let app = ENVIRONMENTS.map(|name| document("User", &format!("name: app, namespace: {name}"), spec));
        self.repository.write("manifests/app.yaml", app.concat()).git("add .");
        self.repository.git("commit --quiet --message=change");
    }

    fn merge_access(&self, access: &str) {
        self.merge(&format!("connectionSecret: {{name: app-db}}, {access}"));
    }

    fn job_on(&self, branch: &str, name: &str, earlier: Option<&Finished>) -> Finished {
        let earlier = earlier.map(|job| job.results.clone()).unwrap_or_default();
        match self.system {
            "github" => Runner::new(self).github(name, branch, &earlier),
            _ => Runner::new(self).gitlab(name, branch, &earlier),
        }
    }

    fn job(&self, name: &str) -> Output {
        self.job_on(MAIN, name, None).output
    }

    #[track_caller]
    fn plan(&self) -> Finished {
        let Finished { output, results } = self.job_on(MAIN, "plan", None);
        Finished { output: output.success().says("prod/search").says("staging/search"), results }
    }

    fn apply(&self, plan: &Finished) -> Output {
        self.job_on(MAIN, "apply", Some(plan)).output
    }

    /// On each server, with the login that its connection Secret has.
    fn app_reads(&self, table: &str) -> [bool; 2] {
        let secrets = ["app-db", "servers/staging_search/app-db"].map(|path| self.bao.get(path));
        [0, 1].map(|index| {
            self.servers[index].can("app", secrets[index]["MANTICORE_PASSWORD"].as_str().unwrap(), "read", table)
        })
    }
}

fn every_job_does_its_work(system: &'static str) {
    let site = Site::new(system);
    site.merge(&may("read a"));
    site.job("drift").exits(2);
    let plan = site.plan();
    assert!(site.servers.iter().all(|server| !server.users().contains(&"app".into())));
    site.apply(&plan).success();

    // This plan has no change.
    site.merge_access(&may("read a"));
    site.apply(&site.plan()).success();
    assert_eq!(site.app_reads("a"), [true, true]);
    site.job("drift").success();

    // Staging changes after the review, so its plan is no longer the approved one.
    site.merge_access(&may("read a, read b"));
    let plan = site.plan();
    site.servers[1].admin("GRANT read ON 'by_hand' TO 'app'");
    site.apply(&plan).exits(1).says("1 of 2 servers failed: staging/search");
    assert_eq!(site.app_reads("b"), [true, false]);
    site.job("drift").exits(2).says("by_hand");

    let expired = "{actions: [read], targets: [a], expiresAt: '2020-01-01T00:00:00Z'}";
    site.merge_access(&format!("permissions: [{expired}, {{actions: [read], targets: [b, c]}}]"));
    site.job("losses").success();
    assert_eq!(["a", "b", "c"].map(|table| site.app_reads(table)), [[false, false], [true, false], [false, false]]);

    site.merge("");
    site.apply(&site.plan()).success();
    assert_eq!(["app-db", "servers/staging_search/app-db"].map(|path| site.bao.get(path)), [json!({}), json!({})]);

    site.job_on("refs/heads/other", "losses", None).output.exits(1).says("store refused").says("claim");
}

#[test]
#[ignore = "needs bao, git, curl and jq"]
fn every_job_on_github_does_its_work_in_both_environments() {
    every_job_does_its_work("github");
}

#[test]
#[ignore = "needs bao, git, curl and jq"]
fn every_job_on_gitlab_does_its_work_in_both_environments() {
    every_job_does_its_work("gitlab");
}

#[test]
#[ignore = "needs bao, git, curl and jq"]
fn on_github_a_server_that_is_down_does_not_hold_back_the_other() {
    let mut site = Site::new("github");
    site.merge_access(&may("read a"));
    site.servers[1].stop();
    let plan = site.job_on(MAIN, "plan", None);
    assert_eq!(plan.output.status, 1, "{}", plan.output);
    site.servers[1].start();
    site.apply(&plan).exits(1).says("1 of 2 servers failed: staging/search");
    assert_eq!(site.servers.each_ref().map(|server| server.users().contains(&"app".into())), [true, false]);
}
