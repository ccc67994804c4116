//! Every secret that a client of one server has ever had, and what has been asked and promised of it.

use std::cell::Cell;
use std::rc::Rc;

use crate::simulator::accounts::{Abilities, Accounts, LOG_IN, Salt, sha1, token_hash};

/// The folder of the user's credentials. A second server has it under a folder of its own.
pub const CREDENTIALS: &str = "app-manticore";

#[derive(Clone)]
pub struct Ledger {
    /// It only grows, so an index stays good.
    pub secrets: Vec<Known>,
    /// The credentials first, then any connection Secrets.
    pub publications: Vec<Publication>,
    /// The value of each annotation that a run last saw.
    pub annotations: [Option<u8>; 3],
    /// No run that could act on that value has succeeded yet.
    pub pending_annotations: [bool; 3],
    /// The name under which the server last stored credentials. The inner `None` is a server without a manifest.
    pub server_name: Option<Option<&'static str>>,
    /// It was renamed, and no run could tell. Nothing is judged from then on.
    pub has_lost_name: bool,
    /// A run that was to lock the user out did not crash, and none has let it in since.
    pub may_be_locked: bool,
}

/// What the clients that read one place have now. They keep it when the place is lost.
#[derive(Clone)]
pub struct Publication {
    pub path: Rc<str>,
    /// By [`Kind`], indexes into the secrets.
    pub secrets: [Option<usize>; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Password,
    Token,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Origin {
    Generated,
    /// By `passwordSecretRef`.
    Given,
    /// A person made it on the server.
    Foreign,
}

#[derive(Clone)]
pub struct Known {
    pub account: &'static str,
    pub kind: Kind,
    pub origin: Origin,
    pub text: Rc<str>,
    pub sha1: [u8; 20],
    pub marks: Marks,
    /// The last hash of this token, which is tried after every write.
    hashed: Cell<Option<(Salt, [u8; 32])>>,
}

#[derive(Clone, Copy, Default, Hash)]
pub struct Marks {
    /// When it was published. `None` until then, and again once the store has lost it.
    pub stored_at: Option<i64>,
    /// It was published, and then the store was lost or put back to a time before that.
    pub is_forgotten: bool,
    pub is_shared: bool,
    /// It came through a file, or was recovered from a connection Secret. SQL hides the salt that would check it.
    pub has_no_receipt: bool,
    /// A run was asked to rotate it, and may have recorded that before it failed.
    pub may_be_rotated: bool,
    /// The same for a request that does not wait for an overlap.
    pub may_end_at_once: bool,
    /// A `rotate` for it has succeeded.
    pub must_be_rotated: bool,
    /// By annotation: it was there when the annotation got its value.
    pub is_annotated: [bool; 3],
    /// Since when it is known to have been under a declared age.
    pub is_aging_since: Option<i64>,
    pub overlap: Option<Overlap>,
    /// It must never work again.
    pub is_ended: bool,
}

/// The user has switched to its other account.
#[derive(Clone, Copy, Default, Hash)]
pub struct Overlap {
    /// Until then it must work.
    pub lasts_until: Option<i64>,
    /// From then on it must not. It counts from the first run that succeeds once no publication has the secret.
    pub ends_by: Option<i64>,
}

impl Default for Ledger {
    fn default() -> Self {
        Self {
            secrets: Vec::new(),
            publications: vec![Publication { path: CREDENTIALS.into(), secrets: [None; 2] }],
            annotations: [None; 3],
            pending_annotations: [false; 3],
            server_name: None,
            has_lost_name: false,
            may_be_locked: false,
        }
    }
}

impl Known {
    /// What a client can do with it.
    pub fn abilities(&self, accounts: &Accounts) -> Abilities {
        let Some(account) = accounts.get(self.account) else { return 0 };
        let is_right = match self.kind {
            Kind::Password => account.password_sha1 == self.sha1,
            Kind::Token => account.token_hash.is_some_and(|hash| hash == self.hash_with(account.salt)),
        };
        if is_right { LOG_IN | account.rules } else { 0 }
    }

    /// Whether the store has it, as far as the world and not a run decides that.
    pub fn is_held(&self) -> bool {
        self.marks.stored_at.is_some()
    }

    fn hash_with(&self, salt: Salt) -> [u8; 32] {
        let hashed = self.hashed.get().filter(|(used, _)| *used == salt);
        let hashed = hashed.unwrap_or_else(|| (salt, token_hash(&salt, &self.text)));
        self.hashed.set(Some(hashed));
        hashed.1
    }
}

impl Ledger {
    /// What the credentials last had.
    pub fn current(&self, kind: Kind) -> Option<&Known> {
        Some(&self.secrets[self.publications[0].secrets[kind as usize]?])
    }

    /// The account that clients use, and its password.
    pub fn login(&self) -> Option<(&'static str, &Known)> {
        self.current(Kind::Password).map(|password| (password.account, password))
    }

    pub fn index_of(&mut self, account: &'static str, kind: Kind, origin: Origin, text: &str) -> usize {
        let found = self.secrets.iter().position(|secret| secret.account == account && *secret.text == *text);
        found.unwrap_or_else(|| {
            let (sha1, marks, hashed) = (sha1(text.as_bytes()), Marks::default(), Cell::default());
            self.secrets.push(Known { account, kind, origin, text: text.into(), sha1, marks, hashed });
            self.secrets.len() - 1
        })
    }

    /// A person has made a secret on the server. The password of the user's own account is what its clients use.
    pub fn note_foreign(&mut self, account: &'static str, kind: Kind, text: &str) {
        let index = self.index_of(account, kind, Origin::Foreign, text);
        self.secrets[index].marks = Marks::default();
        if kind == Kind::Password && !is_twin(account) {
            self.publications[0].secrets[kind as usize] = Some(index);
        }
    }

    /// This server's clients now read the password of `first`'s.
    pub fn note_sharing(&mut self, first: &mut Self) {
        let Publication { path, secrets: [Some(index), _] } = first.publications[0].clone() else { return };
        first.secrets[index].marks.is_shared = true;
        self.publications[0] = Publication { path, secrets: [Some(self.secrets.len()), None] };
        self.secrets.push(first.secrets[index].clone());
    }
}

pub fn is_twin(account: &str) -> bool {
    account.starts_with(char::is_uppercase)
}
