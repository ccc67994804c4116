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

/// What the server's auth log shows of a refused token. Only for tokens: a password could be guessed from it.
pub fn fingerprint(token: &Secret) -> String {
    hex::encode(&Sha256::digest(token.expose())[..6])
}

#[cfg(test)]
mod tests {
    use super::generate_password;
    use crate::manticore::PasswordPolicy;

    #[test]
    fn generated_passwords_differ_and_pass_the_strictest_policy() {
        let policy = PasswordPolicy { medium: true, min_length: 40 };
        let passwords: Vec<_> = (0..200).map(|_| generate_password(policy.min_length).unwrap()).collect();
        assert!(passwords.iter().all(|password| policy.check(password).is_ok()));
        assert!(passwords.windows(2).all(|pair| pair[0] != pair[1]));
    }
}
