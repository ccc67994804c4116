//! The pipelines that `init --ci` writes. They are the files of examples/ci.

use std::path::{Component, Path, PathBuf};

/// What the examples have where a push or a pull request must touch the manifests.
const EXAMPLE_FILTER: &str = r#""manifests/**""#;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Ci {
    Github,
    Gitlab,
}

impl Ci {
    /// Each file's path in a repository, and its text. `manifests` are relative to the repository's root.
    pub fn files(self, manifests: &[PathBuf]) -> Vec<(&'static str, String)> {
        let filters = Vec::from_iter(manifests.iter().map(|path| path_filter(path))).join(", ");
        self.examples().iter().map(|(path, text)| (*path, text.replace(EXAMPLE_FILTER, &filters))).collect()
    }

    fn examples(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Github => &[
                (".github/workflows/manticore-review.yml", include_str!("../../../examples/ci/github/review.yml")),
                (".github/workflows/manticore-apply.yml", include_str!("../../../examples/ci/github/apply.yml")),
                (".github/workflows/manticore-drift.yml", include_str!("../../../examples/ci/github/drift.yml")),
                (".github/workflows/manticore-losses.yml", include_str!("../../../examples/ci/github/losses.yml")),
            ],
            Self::Gitlab => &[(".gitlab-ci.yml", include_str!("../../../examples/ci/gitlab-ci.yml"))],
        }
    }
}

/// As a quoted pattern of GitHub's, which matches the file or everything in the folder.
fn path_filter(path: &Path) -> String {
    let escaped = |part: Component| {
        let mut text = String::new();
        for character in part.as_os_str().to_string_lossy().chars() {
            text.extend("*?+[]!\\".contains(character).then_some('\\'));
            text.push(character);
        }
        text
    };
    let parts = path.components().filter(|part| *part != Component::CurDir).map(escaped);
    let pattern = Vec::from_iter(parts.chain((!path.is_file()).then(|| "**".to_owned()))).join("/");
    serde_json::Value::from(pattern).to_string()
}
