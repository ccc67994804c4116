//! New passwords and tokens, from the operating system's randomness.

use sha2::{Digest, Sha256};

use crate::access::Secret;

/// 64 characters, so that a random byte picks one without bias. None needs quoting in a URL or a shell.
const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const LENGTH: usize = 32;

/// At least `min_length` long, and good under either of the server's policies.
pub fn generate_password(min_length: usize) -> Result<Secret, getrandom::Error> {
    let mut bytes = vec![0; min_length.max(LENGTH)];
    loop {
        getrandom::fill(&mut bytes)?;
        let password: String = bytes.iter().map(|byte| char::from(ALPHABET[usize::from(byte % 64)])).collect();
        let classes =
            [char::is_ascii_lowercase, char::is_ascii_uppercase, char::is_ascii_digit, char::is_ascii_punctuation];
        // A leading dash would be taken for a flag.
        if !password.starts_with('-') && classes.iter().all(|class| password.chars().any(|character| class(&character)))
        {
            return Ok(Secret::new(password));
        }
    }
}

pub fn generate_token() -> Result<Secret, getrandom::Error> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes)?;
    Ok(Secret::new(hex::encode(bytes)))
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

/// What the server's auth log shows of a refused token. Only for tokens: a password could be guessed from it.
pub fn fingerprint(token: &Secret) -> String {
    hex::encode(&Sha256::digest(token.expose())[..6])
}

#[cfg(test)]
mod tests {
    use super::generate_password;

    #[test]
    fn generated_passwords_differ_and_have_all_that_the_strictest_policy_asks() {
        let passwords: Vec<_> = (0..200).map(|_| generate_password(40).unwrap()).collect();
        for password in passwords.iter().map(|password| password.expose()) {
            let has = |range: std::ops::RangeInclusive<char>| password.chars().any(|one| range.contains(&one));
            assert!(password.len() == 40);
            assert!(has('a'..='z'));
            assert!(has('A'..='Z'));
            assert!(has('0'..='9'));
            assert!(password.contains(['-', '_']));
            assert!(!password.starts_with('-'));
        }
        assert!(passwords.windows(2).all(|pair| pair[0] != pair[1]));
    }
}
