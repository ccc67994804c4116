//! Input that is built to be expensive is refused in half a gigabyte.

use crate::support::CliFixture;
use crate::support::manifests::*;

/// In KiB. The pools of threads are pinned, since each stack counts.
const CAP: &str = "ulimit -d 524288; export RAYON_NUM_THREADS=2 TOKIO_WORKER_THREADS=2";

fn is_refused(text: String, cause: &str) {
    CliFixture::bare().declare(&[text]).spawn_after(&[], CAP, "plan --auth-file auth.json").wait().exits(1).says(cause);
}

fn numbered(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect()
}

#[test]
fn aliases_that_multiply() {
    let level = |number| format!("a{}: &a{0} [{}]\n", number + 1, format!("*a{number},").repeat(9));
    is_refused(format!("a0: &a0 [x]\n{}", numbered(30, level)), "aliases");
    is_refused(format!("a: &a \"{}\\n\"\nb: [{}]", "x".repeat(1 << 20), "*a,".repeat(2_000)), "aliases");
}

#[test]
fn deep_or_endless_files() {
    is_refused("[".repeat(5_000_000), "nested");
    is_refused(format!("[{}]", "a,".repeat(5_000_000)), "4 million values");
    let cli = CliFixture::bare();
    cli.declare(&[user("a", "")]).write("deep.json", "{\"users\":".repeat(1_000_000));
    for (flags, cause) in [("-f /dev/zero", "64 MiB"), ("--state /dev/zero", "64 MiB"), ("--state deep.json", "nested")]
    {
        cli.spawn_after(&[], CAP, &format!("plan {flags}")).wait().exits(1).says(cause);
    }
}

#[test]
fn roles_that_multiply() {
    let targets = numbered(4_000, |number| format!("t{number},"));
    let wide = object("Role", "wide", &format!("permissions: [{{actions: [read, write], targets: [{targets}]}}]"));
    is_refused(wide + &numbered(2_000, |number| user(&format!("u{number}"), "roles: [wide]")), "2 million rules");
}
