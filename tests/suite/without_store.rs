//! What a run says where credentials have no lasting place, and the way through SOPS.

use std::fs;

use crate::support::manifests::{PASSWORD, may, user, with_secret};
use crate::support::openbao::{OpenBao, ROOT_TOKEN};
use crate::support::project::Invocation;
use crate::support::{CliFixture, OPS_PASSWORD, Server};

fn without_folder(cli: &CliFixture, command: &str) -> Invocation {
    cli.prepare(command.split(' ')).args(&cli.flags).env("MANTICORE_PASSWORD", OPS_PASSWORD)
}

fn app() -> String {
    user("app", &format!("token: {{}}, {}", may("read products")))
}

#[test]
fn a_plan_says_that_the_apply_would_fail() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[app()]);
    let run = |command: &str| without_folder(&cli, &format!("{command} -f manifests.yaml")).run();
    run("plan").success().says("`apply` would fail").says("`--secrets-dir` or `--secrets-store`");
    assert_eq!(run("plan --deny-warnings --exit-code -o json").exits(1).json()["ok"], false);
    run("apply").exits(1).says("`--secrets-dir` or `--secrets-store`");
}

#[test]
fn a_new_folder_in_ci_is_warned_of_and_ignored_by_git() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.declare(&[app()]);
    let in_ci = |command| cli.invocation(command).env("CI", "true").run();
    cli.run("plan --deny-warnings").success();
    in_ci("apply --deny-warnings").exits(1).says("a CI runner loses");
    assert_eq!(node.users(), ["admin", "ops"]);
    assert!(!cli.path("secrets").exists());
    in_ci("apply").success().says("a CI runner loses");
    assert_eq!(cli.read("secrets/.gitignore"), "*\n");
    fs::remove_file(cli.path("secrets/.gitignore")).unwrap();
    in_ci("apply --deny-warnings").success();
    assert!(!cli.path("secrets/.gitignore").exists());
}

#[test]
fn a_token_that_is_replaced_because_ours_is_missing_is_marked() {
    let node = Server::new();
    for cli in [CliFixture::over_sql(&node), CliFixture::through_file(&node)] {
        cli.declare(&[app()]).converge();
        let token = cli.token("app");
        fs::remove_dir_all(cli.path("secrets")).unwrap();
        assert_eq!(cli.run("plan -o json").json()["changes"][0]["cause"], "tokenMissing");
        cli.converge().says("ours is missing");
        assert!(!node.bearer_works(&token));
    }
}

#[test]
fn a_file_that_cannot_be_read_is_not_taken_for_a_missing_one() {
    let node = Server::new();
    for path in ["secrets/.ended/app-manticore/.ended", "secrets/app-db/MANTICORE_PASSWORD"] {
        let cli = CliFixture::over_sql(&node);
        cli.write("secrets/app-db/.owner", r#"{"server":"default","name":"app","username":"app"}"#)
            .write(path, b"\xe9\xe9\xe9");
        cli.declare(&[user("app", "connectionSecret: {name: app-db}")])
            .run("apply")
            .exits(1)
            .says(path)
            .says("holds text");
        assert_eq!(node.users(), ["admin", "ops"]);
    }
}

fn secret(password: &str) -> String {
    format!("apiVersion: v1\nkind: Secret\nmetadata:\n  name: app\nstringData:\n  password: {password}\n")
}

#[track_caller]
fn check_that_the_decrypted_copy_wins(cli: &CliFixture, node: &Server, decrypted: &str) {
    cli.write("manifests/users.yaml", with_secret("app", "read products"));
    without_folder(cli, "apply -f manifests").run().exits(1).says("sops -d");
    for command in ["apply -f manifests -f -", "plan --exit-code -f - -f manifests"] {
        without_folder(cli, &format!("{command} --deny-warnings")).stdin(decrypted).run().success();
    }
    assert!(node.can("app", PASSWORD, "read", "products"));
}

#[test]
fn a_decrypted_secret_wins_over_the_encrypted_one() {
    let node = Server::new();
    let cli = CliFixture::over_sql(&node);
    cli.write("manifests/secrets.yaml", secret("ENC[AES256_GCM,data:x]"));
    check_that_the_decrypted_copy_wins(&cli, &node, &secret(PASSWORD));
}

/// OpenBao only holds the key, so that none has to be committed.
#[test]
#[ignore = "needs `sops` and `bao`"]
fn the_real_sops_encrypts_and_decrypts_a_secret_among_the_manifests() {
    let (node, bao) = (Server::new(), OpenBao::start());
    bao.post("sys/mounts/transit", serde_json::json!({"type": "transit"}));
    bao.post("transit/keys/sops", serde_json::json!({}));
    let cli = CliFixture::over_sql(&node);
    let sops = |flags: &[&str]| {
        let sops = cli.program("sops").args(flags).args(["manifests/secrets.yaml"]).env("VAULT_TOKEN", ROOT_TOKEN);
        sops.env("SOPS_VAULT_URIS", format!("{}/v1/transit/keys/sops", bao.address())).run().success().stdout
    };
    // The second encrypts the Secret's kind and name too.
    for flags in [&["-e", "--encrypted-regex", "^(data|stringData)$", "-i"][..], &["-e", "-i"]] {
        cli.write("manifests/secrets.yaml", secret(PASSWORD));
        sops(flags);
        assert!(!cli.read("manifests/secrets.yaml").contains(PASSWORD));
        check_that_the_decrypted_copy_wins(&cli, &node, &sops(&["-d"]));
    }
}
