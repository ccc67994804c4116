//! Holds the test support to the real server's behaviour, beyond what the transcripts record.

mod nodes;
mod project;
mod proxy;
mod server;
mod stand_in;
mod tls;

use crate::support::client::Client;

const PASSWORD: &str = "App-pass-1";
const NEW_PASSWORD: &str = "App-pass-2";

/// Creates the user `app`, and returns its token.
fn create_app(server: &Client) -> String {
    server.admin(&format!("CREATE USER 'app' IDENTIFIED BY '{PASSWORD}'")).rows[0][0].clone()
}

fn change_password(server: &Client, user: &str) {
    server.admin(&format!("SET PASSWORD '{NEW_PASSWORD}' FOR '{user}'"));
}
