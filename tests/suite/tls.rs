//! TLS to the server.

use crate::support::CliFixture;
use crate::support::manifests::*;
use crate::support::tls::Authority;
use crate::support::{Proxy, Server};

fn cli_trusting(authority: &Authority, node: &Server) -> CliFixture {
    let cli = CliFixture::over_sql(node).with(&["--tls-ca", "ca.pem"]);
    cli.declare(&[user("app", "")]).write("ca.pem", authority.pem());
    cli
}

#[test]
fn tls_works_from_flags_and_from_the_systems_roots() {
    let authority = Authority::generate();
    let node = Server::builder().tls(authority.server(&["127.0.0.1"])).start();
    let mut cli = cli_trusting(&authority, &node);
    cli.converge();
    assert!(node.logs_in("app", &cli.password("app")));
    cli.flags = CliFixture::over_sql(&node).with(&["--tls"]).flags;
    cli.invocation("plan --exit-code").env("SSL_CERT_FILE", "ca.pem").run().success();
}

#[test]
fn tls_works_from_the_manifest_and_nothing_crosses_in_clear() {
    let authority = Authority::generate();
    let node = Server::builder().tls(authority.server(&["search.test"])).start();
    let proxy = Proxy::start(&node);
    let cli = CliFixture::at([proxy.endpoint()]);
    cli.declare(&[server("tls: {caSecretRef: {name: ca}, serverName: search.test}"), user("app", "")]);
    cli.run("apply").exits(1).says("key `ca.crt` of secret `ca` is missing");
    cli.write("secrets/ca/ca.crt", authority.pem());
    cli.converge();
    assert!(proxy.statements().is_empty());
    assert_eq!(node.users().len(), 3);
}

#[test]
fn each_failure_has_its_own_message_and_there_is_no_fall_back() {
    let authority = Authority::generate();
    let stranger = Authority::generate();
    for (identity, message) in [
        (None, "the server does not offer it"),
        (Some(authority.server(&["other.test"])), "certificate is for another name"),
        (Some(stranger.server(&["127.0.0.1"])), "signed by an unknown CA"),
        (Some(authority.expired_server(&["127.0.0.1"])), "certificate has expired"),
        (Some(authority.server_that_is_a_ca(&["127.0.0.1"])), "it is itself a CA"),
    ] {
        let node = identity.into_iter().fold(Server::builder(), |builder, identity| builder.tls(identity)).start();
        cli_trusting(&authority, &node).run("apply").exits(1).says("TlsFailed").says(message);
        assert_eq!(node.users().len(), 2);
    }
}

#[test]
fn a_client_certificate_is_presented() {
    let authority = Authority::generate();
    let node = Server::stand_in().tls(authority.server(&["127.0.0.1"])).require_client_certificate(&authority).start();
    let cli = cli_trusting(&authority, &node);
    let client = authority.client("reconciler");
    cli.run("apply").exits(1).says("client certificate");
    cli.write("secrets/client/tls.crt", &client.cert).write("secrets/client/tls.key", &client.key);
    cli.run("apply --tls-cert secrets/client/tls.crt --tls-key secrets/client/tls.key").success();
    cli.run("apply --tls-cert secrets/client/tls.crt --tls-key secrets/client/tls.crt")
        .exits(1)
        .says("not an unencrypted private key");
    cli.write("other.key", authority.client("other").key);
    cli.run("apply --tls-cert secrets/client/tls.crt --tls-key other.key").exits(1).says("does not belong to");
    cli.declare(&[server("tls: {clientCertSecretRef: {name: client}}"), user("app", "")])
        .run("plan --exit-code")
        .success();
}
