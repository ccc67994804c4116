//! `--secrets-store`, against a real OpenBao. Every run gets an empty environment, and its own folder as HOME.

mod copying;
mod failures;
mod runners;

use serde_json::Value;

use crate::pair::Login;
use crate::support::openbao::{OpenBao, URL};
use crate::support::project::Invocation;
use crate::support::{OPS, OPS_PASSWORD, Project, Server};

/// A server and a store, which is all that the runs share.
struct Site {
    node: Server,
    bao: OpenBao,
    token: String,
}

/// A CI job: a new folder with only the manifests.
struct Runner<'a> {
    site: &'a Site,
    project: Project,
    endpoint: String,
    store: &'a str,
}

impl Site {
    fn new() -> Self {
        let bao = OpenBao::start();
        Self { node: Server::new(), token: bao.writer(), bao }
    }

    fn runner(&self, manifests: &str) -> Runner<'_> {
        let project = Project::new();
        project.write("manifests.yaml", manifests);
        Runner { site: self, project, endpoint: self.node.endpoint(), store: URL }
    }

    /// What an application reads from the connection Secret `app-db`.
    fn published(&self) -> Login {
        login_in(&self.bao.get("app-db"), ["MANTICORE_USER", "MANTICORE_PASSWORD", "MANTICORE_TOKEN"])
    }

    fn stored(&self) -> Login {
        login_in(&self.bao.get("app-manticore"), ["username", "password", "token"])
    }
}

fn login_in(secret: &Value, keys: [&str; 3]) -> Login {
    let [username, password, token] = keys.map(|key| secret[key].as_str().expect(key).to_owned());
    Login { username, password, token }
}

fn app(more: &str) -> String {
    crate::pair::app("1h", &format!("connectionSecret: {{name: app-db}}, {more}"))
}

impl Runner<'_> {
    fn command(&self, words: &str) -> Invocation {
        let target =
            ["-f", "manifests.yaml", "--endpoint", &self.endpoint, "--user", OPS, "--secrets-store", self.store];
        self.bare(words).args(target).env("MANTICORE_PASSWORD", OPS_PASSWORD)
    }

    fn bare(&self, words: &str) -> Invocation {
        let invocation = self.project.prepare(words.split(' ')).env("CI", "true").env("MANTICORE_AUTH_LOG", "trace");
        invocation.env("VAULT_ADDR", self.site.bao.address()).env("VAULT_TOKEN", &self.site.token)
    }
}
