//! New passwords and tokens, from the operating system's randomness.

use sha2::{Digest, Sha256};

use crate::access::Secret;

/// 64 characters, so that a random byte picks one without bias. None needs quoting in a URL or a shell.
const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const LENGTH: usize = 32;

/// Random bytes, from which one pass derives all of its new secrets. Deciding on them then needs no I/O.
pub struct Seed([u8; 32]);

impl Seed {
    pub fn new() -> Result<Self, getrandom::Error> {
        let mut bytes = [0; 32];
        getrandom::fill(&mut bytes).map(|()| Self(bytes))
    }

    /// At least `min_length` long, and good under either of the server's policies.
    pub fn password(&self, account: &str, min_length: usize) -> Secret {
        let mut bytes = self.bytes("password", account);
        loop {
            let taken = bytes.by_ref().take(min_length.max(LENGTH));
            let password: String = taken.map(|byte| char::from(ALPHABET[usize::from(byte % 64)])).collect();
            let classes =
                [char::is_ascii_lowercase, char::is_ascii_uppercase, char::is_ascii_digit, char::is_ascii_punctuation];
            // A leading dash would be taken for a flag.
            if !password.starts_with('-')
                && classes.iter().all(|class| password.chars().any(|character| class(&character)))
            {
                return Secret::new(password);
            }
        }
    }

    pub fn token(&self, account: &str) -> Secret {
        Secret::new(hex::encode(Vec::from_iter(self.bytes("token", account).take(32))))
    }

    /// SHA-256 in counter mode.
    fn bytes(&self, purpose: &str, account: &str) -> impl Iterator<Item = u8> {
        let start = Sha256::new().chain_update(self.0).chain_update([purpose, account, ""].join("\0"));
        (0_u64..).flat_map(move |block| start.clone().chain_update(block.to_le_bytes()).finalize())
    }
}

/// The password of a user that must not log in. Only the holder of `key` can work it out, so logging in with it proves
/// that the user is locked out without our storing anything. `context` ties it to one user and one token.
pub fn locked_password(key: &Secret, context: [&str; 2], min_length: usize) -> Secret {
    let mut hash = Sha256::new();
    for field in ["manticore-auth locked password", key.expose()].into_iter().chain(context) {
        hash.update((field.len() as u64).to_le_bytes());
        hash.update(field);
    }
    // The prefix has each class of character that the server's strictest policy asks for.
    Secret::new(format!("Lk0-{:-<min_length$}", hex::encode(hash.finalize())))
}

/// What the server salts and hashes again to check a token. `None` unless that is 32 bytes in hex, as the server's are.
pub fn token_digest(token: &Secret) -> Option<String> {
    let bytes = hex::decode(token.expose()).ok().filter(|bytes| bytes.len() == 32)?;
    Some(hex::encode(Sha256::digest(bytes)))
}

/// What the server's auth log shows of a refused token. Only for tokens: a password could be guessed from it.
pub fn fingerprint(token: &Secret) -> String {
    hex::encode(&Sha256::digest(token.expose())[..6])
}

#[cfg(test)]
mod tests {
    use super::Seed;

    #[test]
    fn generated_passwords_differ_and_have_all_that_the_strictest_policy_asks() {
        let seeds = [Seed::new().unwrap(), Seed::new().unwrap()];
        let passwords: Vec<_> = (0..200).map(|index| seeds[index % 2].password(&(index / 2).to_string(), 40)).collect();
        for password in passwords.iter().map(|password| password.expose()) {
            let has = |range: std::ops::RangeInclusive<char>| password.chars().any(|one| range.contains(&one));
            assert!(password.len() == 40);
            assert!(has('a'..='z'));
            assert!(has('A'..='Z'));
            assert!(has('0'..='9'));
            assert!(password.contains(['-', '_']));
            assert!(!password.starts_with('-'));
        }
        let distinct: std::collections::HashSet<_> = passwords.iter().map(|password| password.expose()).collect();
        assert_eq!(distinct.len(), passwords.len());
    }
}
