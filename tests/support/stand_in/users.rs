//! The statements that create and drop users, and change their credentials.

use super::changes::Accepted;
use super::execute::{Caller, Outcome, affected, table};
use super::store::Change;
use super::{logs, random_bytes};
use crate::support::accounts::Credentials;

impl Caller<'_> {
    pub fn create_user(&self, user: &str, password: &str) -> Outcome {
        self.check_password(password).map_err(|reason| self.failed("create user", user, reason))?;
        self.change("create user", "", || {
            if user.is_empty() {
                return Err("user '' error: empty 'username'".into());
            }
            if self.node.credentials(user).is_some() {
                return Err(format!("user '{user}' already exists"));
            }
            let mut credentials = Credentials::new(&random_bytes::<20>(), password);
            let row = [issue_token(&mut credentials), user.into(), logs::now()];
            let reply = table(["token", "username", "generated_at"], [row]);
            Ok(Accepted(Change::Create(user.into(), credentials), format!("user '{user}' created"), reply))
        })
    }

    pub fn set_password(&self, user: &str, password: &str) -> Outcome {
        self.change("set password", user, || {
            self.check_password(password)?;
            let Credentials { salt, bearer_sha256, .. } = self.existing(user)?;
            let credentials = Credentials { bearer_sha256, ..Credentials::new(&salt, password) };
            let entry = format!("password for user '{user}' changed");
            Ok(Accepted(Change::SetCredentials(user.into(), credentials), entry, affected(0)))
        })
    }

    pub fn new_token(&self, user: &str) -> Outcome {
        self.change("bearer token", user, || {
            let mut credentials = self.existing(user)?;
            let reply = table(["username", "token"], [[user.into(), issue_token(&mut credentials)]]);
            let entry = format!("bearer token for user '{user}' regenerated");
            Ok(Accepted(Change::SetCredentials(user.into(), credentials), entry, reply))
        })
    }

    /// The name must exist as it is spelt, and then its case twins go with it.
    pub fn drop_user(&self, user: &str) -> Outcome {
        self.change("drop user", user, || {
            self.existing(user)?;
            let state = self.node.state();
            let names = state.store.accounts.keys();
            let twins: Vec<_> = names.filter(|name| name.eq_ignore_ascii_case(user)).cloned().collect();
            let reply = affected(twins.len());
            Ok(Accepted(Change::Drop(twins), format!("user '{user}' deleted"), reply))
        })
    }

    fn check_password(&self, password: &str) -> Result<(), String> {
        let setting = |name| self.node.config.setting(name);
        let least = setting("auth_password_min_length").map_or(8, |length| length.parse().unwrap());
        let is_medium = setting("auth_password_policy").is_some_and(|level| level.eq_ignore_ascii_case("medium"));
        let classes: [fn(&u8) -> bool; 4] =
            [u8::is_ascii_lowercase, u8::is_ascii_uppercase, u8::is_ascii_digit, |byte| !byte.is_ascii_alphanumeric()];
        if password.is_empty() {
            Err("password is empty".into())
        } else if password.len() < least {
            Err(format!("password must be at least {least} characters"))
        } else if is_medium && !classes.iter().all(|class| password.as_bytes().iter().any(class)) {
            Err("password must contain lowercase, uppercase, digit, and non-alphanumeric character".into())
        } else {
            Ok(())
        }
    }
}

fn issue_token(credentials: &mut Credentials) -> String {
    let token = random_bytes::<32>();
    credentials.bearer_sha256 = credentials.hash_token(&token);
    hex::encode(token)
}
