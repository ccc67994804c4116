//! A user with `rotationOverlap`, and the login that its clients have.

use crate::support::manifests::{may, user};
use crate::support::{CliFixture, Server, eventually};

pub fn app(overlap: &str, more: &str) -> String {
    user("app", &format!("rotationOverlap: {overlap}, token: {{}}, {}, {more}", may("read products")))
}

#[derive(Clone, Debug, PartialEq)]
pub struct Login {
    pub username: String,
    pub password: String,
    pub token: String,
}

impl Login {
    pub fn stored(cli: &CliFixture) -> Self {
        Self {
            username: cli.stored("app", "username").unwrap(),
            password: cli.password("app"),
            token: cli.token("app"),
        }
    }

    #[track_caller]
    pub fn assert_works(&self, node: &Server) {
        assert!(node.can(&self.username, &self.password, "read", "products"), "{} cannot read", self.username);
        assert!(node.bearer_works(&self.token), "the token of {} fails", self.username);
    }

    #[track_caller]
    pub fn assert_fails(&self, node: &Server) {
        assert!(!node.logs_in(&self.username, &self.password), "{} logs in", self.username);
        assert!(!node.bearer_works(&self.token), "the token of {} works", self.username);
    }
}

/// Shortening the overlap ends one that is under way.
pub fn end_overlap(cli: &CliFixture, node: &Server, old: &Login) {
    cli.declare(&[app("100ms", "")]);
    eventually("the overlap is over", || {
        cli.run("apply").success();
        !node.logs_in(&old.username, &old.password)
    });
    cli.declare(&[app("1h", "")]).converge();
}
