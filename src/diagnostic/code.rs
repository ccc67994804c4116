//! The kinds of diagnostic. Scripts, SARIF, statuses and metrics refer to them, so a code's text never changes.

use serde::{Serialize, Serializer};

/// A code about the input is written in kebab case. One about a pass is in Pascal case, because it is also the reason of
/// a Kubernetes condition.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, strum::Display, strum::IntoStaticStr, strum::VariantNames)]
#[strum(serialize_all = "kebab-case")]
pub enum Code {
    // Reading files.
    UnreadableFile,
    NoManifests,
    YamlSyntax,
    RepeatedKey,
    TooLarge,
    UnknownApiVersion,
    UnknownKind,
    UnknownField,
    MissingField,
    WrongType,
    UnknownValue,
    EmptyList,
    EmptyValue,
    InlineSecret,
    KubernetesStricter,
    InvalidBase,
    UnreadableBase,
    DivergedBase,
    DefaultsChanged,

    // Resolving manifests.
    InvalidName,
    InvalidUsername,
    InvalidEndpoint,
    InvalidTime,
    InvalidDuration,
    InvalidBudget,
    InvalidTarget,
    AdminTarget,
    ActionNotEnabled,
    UnreliablePattern,
    SuspiciousTarget,
    SuspiciousUsername,
    UnknownBudgetKey,
    ConflictingFields,
    EmptyWindow,
    EmptySelector,
    DuplicateObject,
    DuplicateUser,
    CaseTwin,
    IgnoredUser,
    UnmanagedUser,
    InvalidTemplate,
    SuspiciousTemplate,
    InvalidWindow,
    DuplicateSecret,
    UnknownRole,
    RoleCycle,
    UnknownServer,
    OutsideTenancy,
    PolicyViolation,
    GrantDenies,

    // Secrets, flags and commands.
    MissingSecret,
    PasswordUnchecked,
    WeakPassword,
    SuspiciousPassword,
    SharedCredentials,
    NoTarget,
    NoLogin,
    FirstLogin,
    UnknownUser,
    NotRotatable,
    NotImported,
    ExactCase,
    CommandFailed,
    WrongLog,

    // Lint.
    ShadowedAllow,
    UselessDeny,
    RedundantRule,
    ExpiredEntry,
    UnusedRole,
    UnusedPolicy,
    BudgetNotEnforced,
    SchemaWithRead,
    TooComplex,
    UnknownLint,

    // Changes that `diff` and `plan` report as annotations.
    NewAdmin,
    NewWildcard,
    RemovedDeny,
    LooserServer,
    AccessGained,
    AccessLost,
    DroppedUser,
    LeftBehind,
    AddedUser,
    WeakenedPolicy,
    TightenedPolicy,
    ServerSetting,
    UserSetting,
    BudgetChanged,
    NoEffect,
    PlannedChange,
    PlannedDrop,

    // What `verify` finds.
    AccessDiffers,
    UnmatchedTarget,
    UncheckedJoin,
    UncheckedTableList,
    UncheckedHttpRoute,
    NotChecked,

    // Passes.
    #[strum(serialize = "Unreachable")]
    Unreachable,
    #[strum(serialize = "WrongPassword")]
    WrongPassword,
    #[strum(serialize = "NotAdmin")]
    NotAdmin,
    #[strum(serialize = "AuthDisabled")]
    AuthDisabled,
    #[strum(serialize = "TlsFailed")]
    TlsFailed,
    #[strum(serialize = "StatementFailed")]
    StatementFailed,
    #[strum(serialize = "ReloadFailed")]
    ReloadFailed,
    #[strum(serialize = "AuthFileUnusable")]
    AuthFileUnusable,
    #[strum(serialize = "PlanRefused")]
    PlanRefused,
    #[strum(serialize = "PlanChanged")]
    PlanChanged,
    #[strum(serialize = "NotConverged")]
    NotConverged,
    #[strum(serialize = "Interrupted")]
    Interrupted,
    #[strum(serialize = "PasswordMissing")]
    PasswordMissing,
    #[strum(serialize = "PasswordRejected")]
    PasswordRejected,
    #[strum(serialize = "SecretConflict")]
    SecretConflict,
    #[strum(serialize = "StoreFailed")]
    StoreFailed,
    #[strum(serialize = "TokenNotShared")]
    TokenNotShared,
    #[strum(serialize = "RuleKept")]
    RuleKept,
    #[strum(serialize = "ServerDied")]
    ServerDied,
    #[strum(serialize = "NoReplicationUser")]
    NoReplicationUser,
    #[strum(serialize = "OldServer")]
    OldServer,
    #[strum(serialize = "Unencrypted")]
    Unencrypted,
    #[strum(serialize = "SaltsDiffer")]
    SaltsDiffer,
    #[strum(serialize = "NodesUnlisted")]
    NodesUnlisted,
    #[strum(serialize = "StillLogsIn")]
    StillLogsIn,
    #[strum(serialize = "PartialRun")]
    PartialRun,
    #[strum(serialize = "PasswordNotHeld")]
    PasswordNotHeld,
    #[strum(serialize = "CredentialsShared")]
    CredentialsShared,
    #[strum(serialize = "CredentialsSeparate")]
    CredentialsSeparate,
    #[strum(serialize = "Contested")]
    Contested,
    #[strum(serialize = "NotReloaded")]
    NotReloaded,
    #[strum(serialize = "AlternateNameTaken")]
    AlternateNameTaken,
    #[strum(serialize = "RotationWaits")]
    RotationWaits,
    #[strum(serialize = "TemplateFailed")]
    TemplateFailed,
    #[strum(serialize = "AccountInUseUnknown")]
    AccountInUseUnknown,
    #[strum(serialize = "OverlapUnchecked")]
    OverlapUnchecked,
    #[strum(serialize = "NeverAlternates")]
    NeverAlternates,
    #[strum(serialize = "NeverRotates")]
    NeverRotates,
    #[strum(serialize = "ConnectionsStayOpen")]
    ConnectionsStayOpen,
}

impl Code {
    pub fn as_str(self) -> &'static str {
        self.into()
    }
}

impl Serialize for Code {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}
