//! Credentials as the server stores them. `password_sha1_no_salt` is enough to log in, so none has a `Debug`.

use sha1::Sha1;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::access::{Secret, Username};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Salt(pub(super) [u8; 20]);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct TokenHash(pub(super) [u8; 32]);

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Hashes {
    pub salt: Salt,
    pub(super) password_sha1: [u8; 20],
    pub(super) password_sha256: [u8; 32],
    pub token: Option<TokenHash>,
}

impl Salt {
    /// The same on every node: a distributed query fails unless the user's salt and password agree.
    pub fn derive(server: &str, user: &Username) -> Self {
        let hash = Sha256::digest(["manticore-auth salt", server, user.as_str()].join("\0"));
        let mut salt = [0; 20];
        salt.copy_from_slice(&hash[..20]);
        Self(salt)
    }

    fn hash(self, bytes: &[u8]) -> [u8; 32] {
        Sha256::new().chain_update(self.0).chain_update(bytes).finalize().into()
    }
}

impl TokenHash {
    /// `None` unless the token is 32 bytes in hex, as the server's are.
    pub fn new(salt: Salt, token: &Secret) -> Option<Self> {
        Some(Self(salt.hash(&Sha256::digest(from_hex::<32>(token.expose())?))))
    }

    /// Recognizes this hash, for a token or a salt that we do not know.
    pub fn fingerprint(self) -> String {
        hex::encode(Sha256::digest(self.0))
    }

    /// Whether one of the fingerprints is of this hash, or is the digest of the token that gives it under `salt`.
    pub fn is_among(self, fingerprints: &[String], salt: Salt) -> bool {
        let is_of_token =
            |fingerprint: &String| from_hex::<32>(fingerprint).is_some_and(|digest| salt.hash(&digest) == self.0);
        fingerprints.contains(&self.fingerprint()) || fingerprints.iter().any(is_of_token)
    }

    /// Ties a token to the hash that the server showed for it. SQL hides the salt, so this is how a later pass knows the token still works.
    pub fn receipt(self, token: &Secret) -> String {
        hex::encode(Sha256::new().chain_update(token.expose()).chain_update(self.0).finalize())
    }
}

impl Hashes {
    pub fn new(salt: Salt, password: &Secret, token: Option<TokenHash>) -> Self {
        let password = password.expose().as_bytes();
        Self { salt, password_sha1: Sha1::digest(password).into(), password_sha256: salt.hash(password), token }
    }

    /// No password fits these, and [`Self::is_without_password`] can tell so. `random` is known to nobody.
    pub fn without_password(salt: Salt, random: &Secret, token: Option<TokenHash>) -> Self {
        let hashes = Self::new(salt, random, token);
        Self { password_sha256: hashes.mark(), ..hashes }
    }

    pub fn is_without_password(&self) -> bool {
        self.password_sha256 == self.mark()
    }

    fn mark(&self) -> [u8; 32] {
        Sha256::new().chain_update("manticore-auth: no password").chain_update(self.password_sha1).finalize().into()
    }

    pub fn with_token(self, token: Option<TokenHash>) -> Self {
        Self { token, ..self }
    }

    /// SQL logins use one hash and HTTP the other, so both must be right.
    pub fn has_password(&self, password: &Secret) -> bool {
        let expected = Self::new(self.salt, password, None);
        (self.password_sha1.ct_eq(&expected.password_sha1) & self.password_sha256.ct_eq(&expected.password_sha256))
            .into()
    }
}

pub(super) fn from_hex<const BYTES: usize>(text: &str) -> Option<[u8; BYTES]> {
    let mut bytes = [0; BYTES];
    hex::decode_to_slice(text, &mut bytes).ok().map(|()| bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hashes_are_those_of_a_file_that_a_real_server_took() {
        let salt = Salt(from_hex("1d561bdc363ed40830e2b37a427fc6143c9839ab").unwrap());
        let hashes = Hashes::new(salt, &Secret::new("Admin-pass-1"), None);
        assert_eq!(hex::encode(hashes.password_sha1), "b54a556ee2adff3b0807a67394f1afa22839ffed");
        assert_eq!(
            hex::encode(hashes.password_sha256),
            "6560203be5c4f1f1da93bd3d0b3b326d819213819614dd8a1b828c2a6d4d153a"
        );
    }

    /// Nodes written by different releases must agree, so this value can never change.
    #[test]
    fn a_derived_salt_is_fixed() {
        assert_eq!(
            hex::encode(Salt::derive("search", &Username::new("app").unwrap()).0),
            "bb30424199e09c899a83653cb8c4466b4bd4d4d3"
        );
    }
}
