//! `report -o html`, in a real browser.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::json;

use super::browser::Browser;
use super::report::team;
use super::{field_of_each, run_on};
use crate::support::Project;
use crate::support::manifests::*;
use crate::support::organisation::organisation;

fn open(manifests: &[String]) -> Browser {
    let project = Project::new();
    project.write("report.html", run_on(manifests, "report -o html").success().stdout);
    Browser::open(&project.path("report.html"))
}

#[test]
#[ignore = "needs chromium"]
fn the_keyboard_leads_from_a_search_to_the_rule_and_the_roles_behind_a_cell() {
    let mut browser = open(&team());
    let rows = run_on(&team(), "report -o json").success().json()["rows"].take();
    let targets =
        browser.evaluate("users.flatMap(user => user.rows.length ? user.rows.map(row => row.rule.target) : '-')");
    assert_eq!(targets, json!(field_of_each(&rows, "target")));
    assert_eq!(browser.texts("#privileged tbody td:nth-child(3)"), ["zadmin", "wide"]);
    assert_eq!(
        browser.texts("#timeline tbody td:nth-child(4)"),
        ["allow write on soon begins", "allow write on orders expires", "the account expires"]
    );
    assert_eq!(browser.texts("#roles .role text:not(.counts)"), ["logs", "analyst"]);
    assert_eq!(browser.texts("#roles .inclusion").len(), 1);

    // No rule has this name, and two patterns reach it. The disabled user's does not count.
    browser.press("/ Tab l o g s _ 7 Enter");
    assert_eq!(browser.texts("#matrix tbody th code"), ["wide", "ana", "off"]);
    assert_eq!(browser.texts("#matrix tbody b.allow").len(), 2);
    browser.press("ArrowDown");
    let detail = browser.text("#detail");
    for expected in
        ["ana, target logs_7", "allow read on logs_* except logs_private", "through role analyst → logs", "new.yaml:5"]
    {
        assert!(detail.contains(expected), "{detail}");
    }
    assert_eq!(browser.evaluate("document.activeElement.tagName"), "TD");
    browser.press("Tab Tab Enter");
    assert_eq!(browser.texts("#matrix tbody th code"), ["ana"]);
    browser.assert_clean();
}

#[test]
#[ignore = "needs chromium"]
fn a_name_stays_text() {
    let names =
        ["</script><script>alert(1)</script>", "<img src=x onerror=alert(1)>", "<!--", "&amp; \"'", "__proto__"];
    let spec = |name: &str| {
        format!("username: {}, expiresAt: '2031-01-01T00:00:00Z', roles: ['<b>'], {}", json!(name), may("admin *"))
    };
    let mut manifests: Vec<_> =
        (0..).zip(names).map(|(number, name)| user(&format!("u{number}"), &spec(name))).collect();
    manifests.push(object("Role", "'<b>'", &may("read <img src=x>")));
    let mut browser = open(&manifests);
    browser.evaluate("dispatchEvent(new Event('beforeprint'))");
    for part in ["#privileged", "#matrix", "#timeline", "#printed-users"] {
        let text = browser.text(&format!("{part} code"));
        assert!(names.iter().all(|name| text.contains(name)), "{part}: {text}");
    }
    assert_eq!(browser.evaluate("[document.images.length, document.scripts.length]"), json!([0, 2]));
    browser.assert_clean();
}

#[test]
#[ignore = "needs chromium"]
fn ten_thousand_users_are_paged_searched_and_printed() {
    let mut browser = open(&[organisation(10_000, false)]);
    assert_eq!(browser.text("#user-range"), "1–20 of 10,000 users");
    let elements = browser.evaluate("document.querySelectorAll('*').length").as_u64().unwrap();
    assert!(elements < 3000, "{elements} elements");
    browser.press("/ Enter PageDown End ArrowRight");
    assert_eq!(browser.text("#user-range"), "21–40 of 10,000 users");
    assert!(browser.text("#target-range").starts_with("17–32 of"));
    browser.press("/ u 9 9");
    assert_eq!(browser.text("#user-range"), "1–20 of 111 users");

    // What a printer gets is laid out between these two events.
    browser.evaluate("addEventListener('beforeprint', () => { window.printedRows = document.querySelectorAll('#printed-users tbody tr').length })");
    let pdf = BASE64_STANDARD.decode(browser.call("Page.printToPDF", json!({}))["data"].as_str().unwrap()).unwrap();
    assert_eq!(browser.evaluate("printedRows"), 111);
    let pages = String::from_utf8_lossy(&pdf).matches("/Type /Page\n").count();
    assert!((3..20).contains(&pages), "{pages} pages");
    browser.assert_clean();
}

#[test]
#[ignore = "needs chromium"]
fn a_printed_search_for_a_table_says_who_is_denied() {
    let mut browser = open(&team());
    browser.press("/ Tab l o g s _ p r i v a t e");
    browser.evaluate("dispatchEvent(new Event('beforeprint'))");
    assert_eq!(browser.texts("#printed-users td:nth-child(1) code"), ["wide", "ana", "off"]);
    assert_eq!(
        browser.texts("#printed-users td:nth-child(2)"),
        ["logs_private: read allowed", "logs_private: read denied", "logs_private: read not in force"]
    );
    browser.assert_clean();
}

#[test]
#[ignore = "needs chromium"]
fn an_account_that_expires_has_the_line_that_says_so() {
    let temp = "apiVersion: manticore-auth.dev/v1alpha1\nkind: ManticoreUser\nmetadata: {name: temp}\nspec:
  username: temp\n  expiresAt: '2030-06-01T00:00:00Z'\n";
    assert_eq!(open(&[temp.to_owned()]).texts("#timeline tbody td:nth-child(6)"), ["new.yaml:6"]);
}

#[test]
#[ignore = "needs chromium"]
fn a_page_of_wildcard_users_has_the_tables_that_only_later_users_name() {
    let mut manifests: Vec<_> = (0..20).map(|number| user(&format!("wide{number}"), &may("read *"))).collect();
    manifests.push(user("narrow", &may("read products, write orders, replication c1")));
    let mut browser = open(&manifests);
    assert_eq!(browser.texts("#matrix thead code"), ["*", "orders", "products"]);
    assert_eq!(browser.texts("#matrix tbody tr:first-child b.allow"), ["R", "R", "R"]);
    browser.assert_clean();
}

#[test]
#[ignore = "needs chromium"]
fn on_a_phone_no_name_is_broken_and_nothing_is_wider_than_the_screen() {
    let spec = format!("expiresAt: '2030-06-01T00:00:00Z', {}", may("read *"));
    let mut browser = open(&[team(), vec![user("recommendations", &spec)]].concat());
    let phone = json!({"width": 390, "height": 844, "deviceScaleFactor": 1, "mobile": false});
    browser.call("Emulation.setDeviceMetricsOverride", phone);
    let broken = "[...document.querySelectorAll('.list code')].filter(it => it.getClientRects().length > 1)";
    assert_eq!(browser.evaluate(&format!("{broken}.map(it => it.textContent)")), json!([]));
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth <= 390"), true);
    browser.assert_clean();
}
