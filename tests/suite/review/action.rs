//! The GitHub Action's scripts, against a mock of the API.

use std::path::Path;
use std::sync::{Arc, Mutex};

use axum::http::{HeaderMap, Method, StatusCode, Uri};
use serde_json::{Value, json};
use tokio::runtime::Runtime;

use super::git::{commit_role, repository};
use crate::support::Project;
use crate::support::process::Output;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const WRITER: &str = "Marker-token-that-writes";

type Comments = Arc<Mutex<Vec<Value>>>;

/// Pull request 7 of `example/auth`. Any token reads, and only [`WRITER`] writes.
struct GitHub {
    url: String,
    comments: Comments,
    _runtime: Runtime,
}

impl GitHub {
    fn start() -> Self {
        let runtime = Runtime::new().unwrap();
        let comments = Comments::default();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let shared = Arc::clone(&comments);
        let handle = async move |method: Method, uri: Uri, headers: HeaderMap, body: String| {
            let may_write = headers["authorization"] == format!("Bearer {WRITER}");
            answer(&mut shared.lock().unwrap(), &method, &uri, may_write, &body)
        };
        runtime.spawn(axum::serve(listener, axum::Router::new().fallback(handle)).into_future());
        Self { url, comments, _runtime: runtime }
    }

    fn bodies(&self) -> Vec<String> {
        super::field_of_each(&self.comments.lock().unwrap().clone().into(), "body")
    }
}

fn answer(comments: &mut Vec<Value>, method: &Method, uri: &Uri, may_write: bool, body: &str) -> (StatusCode, String) {
    let body = || serde_json::from_str::<Value>(body).unwrap()["body"].take();
    let path = uri.path().strip_prefix("/repos/example/auth/issues/").unwrap_or_default();
    match (method.as_str(), path, path.strip_prefix("comments/")) {
        ("GET", "7/comments", _) => {
            let page: usize = uri.query().unwrap().strip_prefix("per_page=100&page=").unwrap().parse().unwrap();
            return (StatusCode::OK, json!(comments.chunks(100).nth(page - 1).unwrap_or_default()).to_string());
        }
        ("POST", "7/comments", _) if may_write => {
            comments.push(json!({"id": comments.len(), "body": body(), "user": {"type": "Bot"}}));
        }
        ("PATCH", _, Some(id)) if may_write => comments[id.parse::<usize>().unwrap()]["body"] = body(),
        _ => return (StatusCode::FORBIDDEN, "{}".into()),
    }
    (StatusCode::OK, "{}".into())
}

/// Runs the review as a runner would: on a clone of depth one of the pull request's merge commit.
fn review(github: &GitHub, rules: &str, variables: &[(&str, &str)]) -> (Output, Project) {
    let origin = repository();
    let runner = Project::new();
    origin.git("switch --quiet --create feature");
    let head = commit_role(&origin, rules);
    origin.git("switch --quiet --create merge main");
    origin.git("merge --quiet --no-ff feature");
    runner.git(&format!("clone --quiet --depth=1 file://{} work", origin.root().display()));
    let event =
        json!({"pull_request": {"number": 7, "head": {"sha": head}, "base": {"sha": origin.git("rev-parse main")}}});
    runner.write("event.json", event.to_string());

    let binaries = Path::new(env!("CARGO_BIN_EXE_manticore-auth")).parent().unwrap();
    let mut script = runner.program(format!("{ROOT}/action/review.sh")).current_dir(runner.path("work"));
    script = script.env("PATH", format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap()));
    for (name, file) in
        [("GITHUB_EVENT_PATH", "event.json"), ("GITHUB_STEP_SUMMARY", "summary"), ("GITHUB_OUTPUT", "output")]
    {
        script = script.env(name, runner.path(file));
    }
    let action: Value = serde_yaml::from_str(include_str!("../../../action.yml")).unwrap();
    for (name, input) in action["inputs"].as_object().unwrap() {
        let variable = format!("INPUT_{}", name.to_uppercase().replace('-', "_"));
        assert_eq!(action["runs"]["steps"][1]["env"][&variable], format!("${{{{ inputs.{name} }}}}"));
        script = script.env(&variable, if name == "manifests" { "auth\n" } else { input["default"].as_str().unwrap() });
    }
    let usual = [
        ("GITHUB_EVENT_NAME", "pull_request"),
        ("GITHUB_REPOSITORY", "example/auth"),
        ("GITHUB_API_URL", &github.url),
        ("RUNNER_TEMP", runner.root().to_str().unwrap()),
        ("INPUT_TOKEN", WRITER),
    ];
    let script = usual.iter().chain(variables).fold(script, |script, (name, value)| script.env(name, value));
    (script.run().never_says(WRITER), runner)
}

#[test]
#[ignore = "needs git, curl and jq"]
fn it_keeps_one_comment_up_to_date() {
    let github = GitHub::start();
    let (output, runner) = review(&github, "read logs_*", &[]);
    output.success().says("::warning file=auth/roles.yaml");
    let first = github.bodies().remove(0);
    assert!(first.contains("2 users gain access"));
    assert!(first.ends_with(&runner.read("summary")));
    assert!(runner.read("output").contains("changed=true"));

    // Ours is now on the second page, behind people who have copied its marker.
    let copies = (0..150).map(|id| json!({"id": id, "body": first, "user": {"type": "User"}}));
    *github.comments.lock().unwrap() = copies.collect();
    review(&github, "read logs_*", &[]).0.success();
    let (output, runner) = review(&github, "!read logs_private, read logs_*", &[]);
    output.success();
    let bodies = github.bodies();
    assert_eq!(bodies.len(), 151);
    assert!(bodies[..150].iter().all(|body| *body == first));
    assert!(bodies[150].contains("Nobody's access changes"));
    assert!(runner.read("output").contains("changed=false"));

    review(&github, "raed t", &[]).0.exits(1).says("::error file=auth/roles.yaml,line=5");
    assert!(github.bodies()[150].contains("cannot be compared"));
}

#[test]
#[ignore = "needs git, curl and jq"]
fn risks_are_annotated_before_lint_and_nothing_twice() {
    let redundant: String = (0..12).map(|number| format!("read t{number},")).collect();
    let output = review(&GitHub::start(), &format!("read pay%, {redundant} read *"), &[]).0.success().stdout;
    let warnings: Vec<_> = output.lines().filter(|line| line.starts_with("::warning")).collect();
    assert!(warnings.len() > 12, "{output}");
    assert!(warnings[0].contains("title=new-wildcard"), "{output}");
    assert_eq!(output.matches("title=suspicious-target").count(), 1, "{output}");
}

#[test]
#[ignore = "needs git, curl and jq"]
fn a_fork_gets_the_summary_and_no_privileged_event_is_served() {
    let github = GitHub::start();
    let (output, runner) = review(&github, "read *", &[("INPUT_TOKEN", "read-only")]);
    output.success().says("::notice::This token may not comment");
    assert!(runner.read("summary").contains("New&nbsp;wildcard"));
    review(&github, "read *", &[("GITHUB_EVENT_NAME", "pull_request_target")]).0.exits(1).says("on pull_request.");
    assert_eq!(github.bodies(), [""; 0]);
}

#[test]
#[ignore = "needs git, curl and jq"]
fn a_release_is_installed_only_if_its_checksum_is_right() {
    let project = Project::new();
    let folder = "example/manticore-auth/releases/download/v1.2.3";
    project.write(format!("{folder}/manticore-auth"), "the binary");
    let pack = "tar -czf manticore-auth-$(uname -m)-unknown-linux-musl.tar.gz manticore-auth";
    let shell =
        |script: &str| project.program("sh").args(["-c", script]).current_dir(project.path(folder)).run().success();
    let install = || {
        let script = project.program(format!("{ROOT}/action/install/install.sh")).env("PATH", "/usr/bin:/bin");
        let script = script.env("ACTION_REF", "v1.2.3").env("ACTION_REPOSITORY", "example/manticore-auth");
        let script = script.env("GITHUB_SERVER_URL", format!("file://{}", project.root().display()));
        script.env("RUNNER_TEMP", project.root()).env("GITHUB_PATH", project.path("path")).run()
    };
    shell(&format!("{pack} && sha256sum *.tar.gz > SHA256SUMS"));
    install().success();
    assert_eq!(project.read(Path::new(project.read("path").trim()).join("manticore-auth")), "the binary");
    shell(&format!("echo another > manticore-auth && {pack}"));
    install().exits(1).says("did NOT match");
}
