//! `diff --base` in real repositories.

use std::os::unix::fs::symlink;

use crate::support::Project;
use crate::support::manifests::*;
use crate::support::process::Output;

/// On `main`, with `auth/roles.yaml` and `auth/team/users.yaml`.
pub fn repository() -> Project {
    let project = Project::new();
    project.git("init --quiet --initial-branch=main");
    project.write("auth/team/users.yaml", user("ana", "roles: [reader]") + &user("bo", "roles: [reader]"));
    commit_role(&project, "read logs_*, !read logs_private");
    project
}

pub fn commit_role(project: &Project, rules: &str) -> String {
    project.write("auth/roles.yaml", object("Role", "reader", &may(rules)));
    commit(project)
}

fn commit(project: &Project) -> String {
    project.git("add --all");
    project.git("commit --quiet --allow-empty --message=change");
    project.git("rev-parse HEAD")
}

fn diff(project: &Project, args: &str) -> Output {
    project.command(format!("diff {args}").split(' '))
}

#[test]
#[ignore = "needs git"]
fn a_branch_is_reviewed_and_the_working_tree_is_left_alone() {
    let project = repository();
    diff(&project, "-f auth --base main --exit-code").success();
    project.git("switch --quiet --create feature");
    commit_role(&project, "read logs_*");
    project.write("auth/unstaged.yaml", user("new", &may("write t")));
    let state =
        || (project.git("status --porcelain --branch"), project.git("stash list"), project.git("worktree list"));
    let before = state();
    let review = diff(&project, "-f auth --base main --exit-code").exits(2).says("3 users gain access");
    review
        .says("Deny removed: read on `logs_private`")
        .says("removed from `auth/roles.yaml:5`")
        .says("`auth/unstaged.yaml:5`");
    let from_inside = project.prepare(["diff", "-f", "..", "--base", "main"]).current_dir(project.path("auth/team"));
    from_inside.run().success().says("3 users gain access");
    assert_eq!(state(), before);

    commit(&project);
    project.git("switch --quiet main");
    project.write("auth/later.yaml", user("later", &may("read t")));
    commit(&project);
    project.git("switch --quiet feature");
    diff(&project, "-f auth --base main").success().says("diverged-base");
    diff(&project, "-f auth --base main --merge-base").success().never_says("later");
}

#[test]
#[ignore = "needs git"]
fn a_folder_may_be_new_or_deleted_but_not_misspelt() {
    let project = repository();
    project.write("fresh/deep/users.yaml", user("new", &may("read t")));
    diff(&project, "-f fresh/deep --base main").success().says("1 user gains access");
    std::fs::remove_dir_all(project.path("auth")).unwrap();
    diff(&project, "-f auth --base main").success().says("User left behind").says("1 user: ana").says("1 user: bo");
    diff(&project, "-f aut --base main").exits(1).says("aut");
}

#[test]
#[ignore = "needs git"]
fn a_base_that_cannot_be_had_gives_the_mend() {
    let project = repository();
    diff(&project, "-f auth --base mian").exits(1).says("no revision `mian`").says("git fetch");
    diff(&project, "-f auth --base=--output=x").exits(1).says("no revision");
    commit_role(&project, "read t");
    let shallow = Project::new();
    shallow.git(&format!("clone --quiet --depth=1 file://{} .", project.root().display()));
    diff(&shallow, "-f auth --base HEAD~1").exits(1).says("shallow clone").says("fetch-depth");
    diff(Project::new().write("auth/a.yaml", user("a", "")), "-f auth --base main").exits(1).says("--base-path");
}

#[test]
#[ignore = "needs git"]
fn a_base_that_no_longer_validates_is_used_only_on_request() {
    let project = repository();
    commit_role(&project, "raed t");
    commit_role(&project, "read t");
    diff(&project, "-f auth --base HEAD~1").exits(1).says("auth/roles.yaml:5").says("--allow-invalid-base");
    diff(&project, "-f auth --base HEAD~1 --allow-invalid-base")
        .success()
        .says("may be incomplete")
        .says("2 users gain");
    diff(&project, "-f auth --base HEAD~2").success().says("2 users lose access");
}

#[test]
#[ignore = "needs git"]
fn the_base_is_read_as_a_folder_is() {
    let project = repository();
    let utf16: Vec<u8> =
        format!("\u{feff}{}", user("wide", &may("read t"))).encode_utf16().flat_map(u16::to_le_bytes).collect();
    project.write("shared/ü.yml", utf16).write("auth/.hidden/x.yaml", user("hidden", "")).write("auth/notes.md", ": [");
    for (target, link) in [("../shared", "auth/shared"), ("roles.yaml", "auth/again.yaml"), (".", "auth/loop")] {
        symlink(target, project.path(link)).unwrap();
    }
    commit(&project);
    assert_eq!(diff(&project, "-f auth --base main --exit-code").success().stdout, "Nobody's access changes.\n");
    project.write("shared/ü.yml", user("wide", ""));
    diff(&project, "-f auth --base main").success().says("1 user loses access");
}
