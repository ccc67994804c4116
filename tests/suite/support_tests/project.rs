use std::process::Command;

use rustix::process::test_kill_process;

use crate::support::Project;
use crate::support::process::Running;

#[test]
fn the_binary_runs_in_the_project() {
    let project = Project::new();
    project.write("nested/note.txt", "text");
    assert_eq!(project.read("nested/note.txt"), "text");
    assert_eq!(project.command(["--help"]).success().stderr, "");
}

#[test]
fn a_child_is_heard_while_it_runs_and_dies_with_its_handle() {
    let child = Running::spawn(Command::new("sh").args(["-c", "cat; exec sleep 600"]), Some(b"ready"));
    child.wait_for("ready");
    let pid = child.pid();
    test_kill_process(pid).unwrap();
    drop(child);
    test_kill_process(pid).unwrap_err();
}
