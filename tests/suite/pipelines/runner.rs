//! Runs one job of the pipelines that `init` wrote, as a runner would: in a new clone, with a new environment.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::Value;

use super::Site;
use crate::support::Project;
use crate::support::process::Output;

type Variables = BTreeMap<String, String>;

pub struct Finished {
    /// Of all steps, with the status of the last that ran. GitHub's job summary is at the end of standard output.
    pub output: Output,
    /// What the job hands to a later one: GitHub's outputs by their expressions, or GitLab's artifacts by their paths.
    pub results: Variables,
}

pub struct Runner<'a> {
    site: &'a Site,
    home: Project,
    variables: Variables,
    output: Output,
}

impl<'a> Runner<'a> {
    pub fn new(site: &'a Site) -> Self {
        let home = Project::new();
        home.git(&format!("clone --quiet {} work", site.repository.root().display()));
        let binaries = Path::new(env!("CARGO_BIN_EXE_manticore-auth")).parent().unwrap();
        let path = format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap());
        let variables = [("PATH".into(), path), ("CI".into(), "true".into())].into();
        Self { site, home, variables, output: Output { status: 0, stdout: String::new(), stderr: String::new() } }
    }

    pub fn github(mut self, name: &str, branch: &str, earlier: &Variables) -> Finished {
        let file = if name == "plan" { "apply" } else { name };
        let workflow = self.yaml(&format!(".github/workflows/manticore-{file}.yml"));
        let job = &workflow["jobs"][name];
        assert_eq!(job["environment"].is_string(), name == "apply", "only the apply waits for reviewers");
        let mut context = earlier.clone();
        context.insert("vars.VAULT_ADDR".into(), self.site.bao.address());
        self.variables.extend(expanded(&workflow["env"], &context));
        if workflow["permissions"]["id-token"] == "write" {
            self.variables.insert("ACTIONS_ID_TOKEN_REQUEST_URL".into(), self.site.issuer.url.clone());
            self.variables.insert("ACTIONS_ID_TOKEN_REQUEST_TOKEN".into(), branch.into());
        }
        self.variables.insert("RUNNER_TEMP".into(), self.home.root().display().to_string());
        for name in ["GITHUB_ENV", "GITHUB_OUTPUT", "GITHUB_STEP_SUMMARY"] {
            self.variables.insert(name.into(), self.home.write(name, "").path(name).display().to_string());
        }
        for step in job["steps"].as_array().unwrap() {
            self.github_step(step, &context);
            self.variables.extend(self.take_assignments("GITHUB_ENV"));
            for (key, value) in self.take_assignments("GITHUB_OUTPUT") {
                context.insert(format!("steps.{}.outputs.{key}", step["id"].as_str().unwrap()), value);
            }
        }
        self.output.stdout += &self.home.read("GITHUB_STEP_SUMMARY");
        if let Some(token) = self.variables.get("VAULT_TOKEN") {
            self.output.stdout = self.output.stdout.replacen(&format!("::add-mask::{token}\n"), "masked\n", 1);
            assert!(self.output.stdout.starts_with("masked") && !self.output.to_string().contains(token));
        }
        let outputs = expanded(&job["outputs"], &context).into_iter();
        let results = outputs.map(|(key, value)| (format!("needs.{name}.outputs.{key}"), value)).collect();
        Finished { output: self.output, results }
    }

    fn github_step(&mut self, step: &Value, context: &Variables) {
        let action = step["uses"].as_str().map(|uses| uses.split_once('@').unwrap().0);
        match action {
            None => self.shell("bash", step["run"].as_str().unwrap(), expanded(&step["env"], context)),
            // The clone and the PATH stand in for these.
            Some("actions/checkout" | "example/manticore-auth/action/install") => {}
            Some(action) => {
                let folder = action.replace("example/manticore-auth", env!("CARGO_MANIFEST_DIR"));
                let action = self.yaml(&format!("{folder}/action.yml"));
                let input = |(name, input): (&String, &Value)| {
                    let value = step["with"][name].as_str().or(input["default"].as_str()).unwrap();
                    (format!("inputs.{name}"), value.to_owned())
                };
                let inputs = action["inputs"].as_object().unwrap().iter().map(input).collect();
                self.variables.insert("GITHUB_ACTION_PATH".into(), folder);
                action["runs"]["steps"].as_array().unwrap().iter().for_each(|step| self.github_step(step, &inputs));
            }
        }
    }

    pub fn gitlab(mut self, name: &str, branch: &str, earlier: &Variables) -> Finished {
        let pipeline = self.yaml(".gitlab-ci.yml");
        let job = &pipeline[name];
        assert_eq!(job["rules"][0]["when"] == "manual", name == "apply", "only the apply waits for a person");
        let (base, address) = (&pipeline[job["extends"].as_str().unwrap()], self.site.bao.address());
        for (variable, token) in base["id_tokens"].as_object().unwrap() {
            let audience = token["aud"].as_str().unwrap().replace("$VAULT_ADDR", &address);
            self.variables.insert(variable.clone(), self.site.issuer.token(&audience, branch));
        }
        self.variables.insert("VAULT_ADDR".into(), address);
        self.variables.extend([base, job].iter().flat_map(|job| expanded(&job["variables"], &Variables::new())));
        for (path, content) in earlier {
            self.home.write(format!("work/{path}"), content);
        }
        self.shell("sh", &texts(&job["script"]).join("\n"), Variables::new());
        let artifacts = texts(&job["artifacts"]["paths"]).into_iter().filter(|_| self.output.status == 0);
        let results = artifacts.map(|path| (path.to_owned(), self.home.read(format!("work/{path}")))).collect();
        Finished { output: self.output, results }
    }

    /// Does nothing after a failure.
    fn shell(&mut self, shell: &str, script: &str, own: Variables) {
        if self.output.status != 0 {
            return;
        }
        let program = self.home.program(shell).args(["-ec", script]).current_dir(self.home.path("work"));
        let step =
            self.variables.iter().chain(&own).fold(program, |program, (name, value)| program.env(name, value)).run();
        self.output.status = step.status;
        self.output.stdout += &step.stdout;
        self.output.stderr += &step.stderr;
    }

    fn yaml(&self, path: &str) -> Value {
        serde_yaml::from_str(&self.home.read(Path::new("work").join(path))).unwrap()
    }

    fn take_assignments(&self, file: &str) -> Variables {
        let text = self.home.read(file);
        self.home.write(file, "");
        text.lines().map(|line| line.split_once('=').unwrap()).map(|(key, value)| (key.into(), value.into())).collect()
    }
}

/// A mapping's values, with each `${{ name }}` looked up. As on GitHub, an unknown name is empty.
fn expanded(mapping: &Value, context: &Variables) -> Variables {
    let expand = |text: &str| match text.strip_prefix("${{ ").and_then(|text| text.strip_suffix(" }}")) {
        Some(name) => context.get(name).cloned().unwrap_or_default(),
        None => text.to_owned(),
    };
    mapping
        .as_object()
        .into_iter()
        .flatten()
        .map(|(key, value)| (key.clone(), expand(value.as_str().unwrap())))
        .collect()
}

fn texts(list: &Value) -> Vec<&str> {
    list.as_array().into_iter().flatten().map(|item| item.as_str().unwrap()).collect()
}
