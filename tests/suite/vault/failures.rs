//! A store that cannot be used is an error, and never looks empty.

use serde_json::{Value, json};

use super::{Runner, Site, app};
use crate::support::manifests::{may, user, with_secret};
use crate::support::openbao::{OpenBao, ROOT_TOKEN, URL, least_policy};
use crate::support::{CliFixture, Project};

#[test]
#[ignore = "needs `bao`"]
fn each_failure_has_its_own_error_and_changes_nothing() {
    let mut site = Site::new();
    site.runner(&app("")).command("apply").run().success();
    let login = site.published();
    let fails = |site: &Site, store: &str, variable: (&str, &str), cause: &str| {
        for command in ["plan", "apply", "rotate app --token"] {
            let runner = Runner { store, ..site.runner(&app("")) };
            let output = runner.command(command).env(variable.0, variable.1).run();
            output.exits(1).says(cause).never_says("set token").never_says(&site.token).never_says(ROOT_TOKEN);
        }
        login.assert_works(&site.node);
    };
    let (root, usual) = (("BAO_TOKEN", ROOT_TOKEN), ("CI", "true"));
    fails(&site, URL, ("BAO_TOKEN", "expired"), "the token has not expired");
    fails(&site, URL, ("VAULT_TOKEN", ""), "there is no token");
    fails(&site, URL, ("VAULT_TOKEN", &format!("{}\nmore", site.token)), "a line break");
    fails(&site, URL, ("VAULT_NAMESPACE", "missing"), "namespace not found");
    fails(&site, "vault://secret/elsewhere", usual, "permission denied");
    fails(&site, "vault://sercet/manticore", root, "check that the mount exists");
    fails(&site, "vault://cubbyhole/manticore", root, "not a key-value engine");
    site.bao.post("sys/mounts/old", json!({"type": "kv", "options": {"version": "1"}}));
    fails(&site, "vault://old/manticore", root, "version 1 engine");
    let cannot_list = site.bao.token_with(&least_policy().replace("\"list\"", "\"deny\""));
    fails(&site, URL, ("VAULT_TOKEN", &cannot_list), "cannot list");
    site.runner(&app("")).command("apply").env("VAULT_TOKEN", site.bao.reader()).run().exits(1).says("cannot write");

    let only_lock = least_policy().replace(r#", "create", "update""#, "")
        + r#"path "secret/data/manticore/.lock" { capabilities = ["read", "update"] }"#;
    let rotate = site
        .runner(&user("app", "token: {}"))
        .command("rotate app --token")
        .env("VAULT_TOKEN", site.bao.token_with(&only_lock))
        .run();
    rotate.exits(1).says("cannot write vault://secret/manticore/app-manticore");
    login.assert_works(&site.node);

    site.bao.request("DELETE", "secret/data/manticore/app-manticore", Value::Null);
    fails(&site, URL, usual, "its newest, was deleted");
    site.bao.post("sys/seal", json!({}));
    fails(&site, URL, usual, "unseal it");
    site.bao.process.signal(rustix::process::Signal::KILL);
    crate::support::eventually("it is gone", || !site.bao.process.is_running());
    fails(&site, URL, usual, "cannot reach the secrets store");
}

#[test]
#[ignore = "needs `bao`"]
fn a_nested_mount_in_a_namespace_works_unless_it_deletes_secrets() {
    let site = Site::new();
    site.bao.post("sys/namespaces/team", json!({}));
    site.bao.post("team/sys/mounts/kv/prod", json!({"type": "kv-v2"}));
    let runner = Runner { store: "vault://kv/prod/a/b", ..site.runner(&user("app", &may("read products"))) };
    let apply = || runner.command("apply").env("BAO_TOKEN", ROOT_TOKEN).env("BAO_NAMESPACE", "team").run();
    site.bao.post("team/kv/prod/config", json!({"delete_version_after": "1h"}));
    apply().exits(1).says("delete_version_after");
    site.bao.post("team/kv/prod/config", json!({"delete_version_after": "0s", "cas_required": true}));
    apply().success();
    let (_, stored) = site.bao.request("GET", "team/kv/prod/data/a/b/app-manticore", Value::Null);
    assert!(site.node.can("app", stored["data"]["data"]["password"].as_str().unwrap(), "read", "products"));
}

#[test]
#[ignore = "needs `bao`"]
fn tls_needs_the_right_ca() {
    let bao = OpenBao::start_with(&["-dev-tls", "-dev-tls-cert-dir=."]);
    let project = Project::new();
    project.write("secrets/app/password", "App-pass-1");
    let copy = |variable: &str, value: &str| {
        let copy = project.prepare(["copy-secrets", "--from", "secrets", "--to", URL]).env(variable, value);
        copy.env("BAO_ADDR", bao.address().replace("http:", "https:")).env("BAO_TOKEN", ROOT_TOKEN).run()
    };
    let ca = bao.home.path().join("vault-ca.pem");
    copy("VAULT_CACERT_BYTES", &crate::support::tls::Authority::generate().pem()).exits(1).says("certificate");
    copy("VAULT_CACERT", "secrets/app/password").exits(1).says("no certificate in PEM");
    copy("VAULT_CACERT", ca.to_str().unwrap()).success().says("Copied 1 secret");
}

#[test]
fn a_wrong_url_or_address_is_refused_without_being_quoted() {
    let cli = CliFixture::bare();
    cli.declare(&[app("")]);
    let plan = |url| cli.prepare(["plan", "-f", "manifests.yaml", "--auth-file", "auth.json", "--secrets-store", url]);
    for url in ["secret/hidden", "vault://hidden", "vault://hidden@host/a", "vault://hidden/../a", "vault://hidden//a"]
    {
        plan(url).run().exits(1).says("vault://MOUNT/PATH").never_says("hidden");
    }
    plan(URL).run().exits(1).says("VAULT_ADDR or BAO_ADDR: neither is set");
    plan(URL).env("VAULT_ADDR", "hidden").run().exits(1).says("https://HOST:PORT").never_says("hidden");
    plan(URL).args(["--secrets-dir", "secrets"]).run().exits(1).says("cannot be used with");
}

#[test]
fn a_url_in_the_place_of_a_folder_gets_no_passwords() {
    let cli = CliFixture::bare();
    cli.declare(&[app("")]);
    for url in [URL, "vault:secret/hidden", "https://hidden/v1/secret"] {
        let apply = cli.prepare(["apply", "-f", "manifests.yaml", "--auth-file", "auth.json", "--secrets-dir", url]);
        apply.run().exits(1).says("pass `--secrets-store").never_says("hidden");
        assert!(!cli.path(url).exists() && !cli.path("auth.json").exists());
    }
}

#[test]
#[ignore = "needs `bao`"]
fn a_failure_is_not_repeated_for_each_user_and_no_password_is_called_missing() {
    let site = Site::new();
    site.bao.post("sys/seal", json!({}));
    let names = ["one", "two", "three"];
    for manifests in [names.map(|name| user(name, "")), names.map(|name| with_secret(name, "read a"))] {
        for command in ["plan", "apply", "apply --losses-only", "verify", "watch --once"] {
            let runner = site.runner(&manifests.concat());
            let output = runner.command(command).env("MANTICORE_PASSWORD", "").run().exits(1);
            let printed = output.never_says("there is no password").to_string();
            // Reading the references and the pass itself may each tell of it.
            assert!((1..=2).contains(&printed.matches("is sealed").count()), "{command}: {printed}");
        }
    }
}
