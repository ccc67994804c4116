//! `copy-secrets`.

use serde_json::json;

use super::{Site, app};
use crate::support::CliFixture;
use crate::support::manifests::{PASSWORD, user, with_secret};
use crate::support::openbao::URL;

#[test]
#[ignore = "needs `bao`"]
fn secrets_go_to_the_store_and_back_and_each_plan_is_empty() {
    let site = Site::new();
    let cli = CliFixture::over_sql(&site.node);
    cli.set_secret("given", PASSWORD).declare(&[app(""), user("gone", "token: {}")]).converge();
    let manifests = [app(""), with_secret("given", "read products"), user("gone", "state: Absent")].concat();
    cli.declare(std::slice::from_ref(&manifests)).converge();
    cli.run("rotate app --password").success();
    let runner = site.runner(&manifests);
    let copy = |from: &str, to: &str| runner.bare("copy-secrets").args(["--from", from, "--to", to]).run();
    let folder = cli.path("secrets").to_str().unwrap().to_owned();

    site.bao.put("given", json!({"password": "Another-pass-1"}));
    copy(&folder, URL).exits(1).says("other values for `given`").never_says("Another-pass-1").never_says(PASSWORD);
    assert!(site.bao.get("app-db").is_null());
    site.bao.put("given", json!({"password": PASSWORD}));
    copy(&folder, URL).success().says("Copied 4 secrets");
    copy(&folder, URL).success().says("Copied 0 secrets");
    assert!(site.bao.get(".ended/gone-manticore")[".ended"].is_string());
    runner.command("plan --exit-code").run().success();
    runner.command("apply").run().success();
    site.published().assert_works(&site.node);

    std::fs::remove_dir_all(&folder).unwrap();
    copy(&folder, URL).exits(1).says("has no secrets");
    copy(URL, URL).exits(1).says("the same place");
    copy(URL, "vault:/secret/manticore").exits(1).says("vault://MOUNT/PATH");
    site.bao.put("odd", json!({"a/b": "c"}));
    copy(URL, &folder).exits(1).says("cannot be the name of a file");
    site.bao.put("odd", json!({}));
    copy(URL, &folder).success().says("Copied 5 secrets");
    cli.run("plan --exit-code").success();
    assert_eq!(cli.password("app"), site.published().password);
    assert_eq!(cli.read("secrets/.gitignore"), "*\n");
}
