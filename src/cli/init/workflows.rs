//! The pipelines that `init --ci` writes. They are the files of examples/ci.

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Ci {
    Github,
    Gitlab,
}

impl Ci {
    /// Each file's path in a repository, and its text.
    pub fn files(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Github => &[
                (".github/workflows/manticore-review.yml", include_str!("../../../examples/ci/github/review.yml")),
                (".github/workflows/manticore-apply.yml", include_str!("../../../examples/ci/github/apply.yml")),
                (".github/workflows/manticore-drift.yml", include_str!("../../../examples/ci/github/drift.yml")),
            ],
            Self::Gitlab => &[(".gitlab-ci.yml", include_str!("../../../examples/ci/gitlab-ci.yml"))],
        }
    }
}
