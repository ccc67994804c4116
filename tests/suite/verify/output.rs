//! `verify` in each format.

use super::{IGNORE_GAPS, applied, sound_users};
use crate::support::Server;
use crate::support::manifests::{may, user};

#[test]
fn every_format_of_plan_shows_a_grant_made_by_hand() {
    let (server, cli) = applied(Server::builder(), &sound_users());
    server.admin("GRANT read ON 'orders' TO 'app'");
    server.admin("GRANT write ON 'orders' TO 'auditor'");
    let stdout = |format: &str| cli.run(&format!("verify {IGNORE_GAPS} -o {format}")).success().stdout;
    let node = server.endpoint();
    assert_eq!(stdout("sql"), format!("-- {node}\nREVOKE read ON 'orders' FROM 'app';\n"));
    assert_eq!(
        stdout("diff"),
        format!("--- {node} (declared)\n+++ {node} (observed)\n@@ -0,0 +1,1 @@\n+user app: reads orders\n")
    );
    let annotations = stdout("github");
    assert!(annotations.starts_with("::warning file=manifests.yaml,line=4,"), "{annotations}");
    assert!(annotations.contains("title=not-checked"), "{annotations}");
    let markdown = stdout("markdown");
    assert!(markdown.contains("user `app` sees `orders`"), "{markdown}");
    assert!(markdown.contains("| Not checked |"), "{markdown}");
    let sarif: serde_json::Value = serde_json::from_str(&stdout("sarif")).unwrap();
    assert_eq!(sarif["runs"][0]["results"][0]["ruleId"], "access-differs");
}

#[test]
fn a_username_stays_text() {
    let name = "a\\e[31m\\n::error::<b>|";
    let (server, cli) =
        applied(Server::builder(), &[user("odd", &format!("username: \"{name}\", {}", may("read products")))]);
    server.admin("GRANT read ON 'orders' TO 'a\x1b[31m\\n::error::<b>|'");
    for format in ["text", "diff", "markdown", "github"] {
        cli.run(&format!("verify -o {format}")).success().says("orders").never_says("\x1b").never_says("\n::error::");
    }
}
