//! Reads a node's state over SQL.

use std::time::Duration;

use super::hashes::{TokenHash, from_hex};
use super::sql::quote;
use super::{AuthData, AuthState, Error, Session, json};
use crate::access::{Action, Budget, Effect, Rule, Rules, State, Target, Username};

/// How long the first `DUMP AUTH` has before the node is also read without it.
const PROBE_HEAD_START: Duration = Duration::from_millis(400);

impl Session {
    /// `has_dump` remembers whether the node knows `DUMP AUTH`, so that it is asked once.
    pub async fn read(&mut self, has_dump: &mut Option<bool>) -> Result<AuthState, Error> {
        match has_dump {
            None => self.probe_and_read(has_dump).await,
            Some(true) => {
                let dumped = self.dump().await;
                self.read_after_dump(dumped, has_dump).await
            }
            Some(false) => self.read_lists().await,
        }
    }

    /// A release without `DUMP AUTH` passes it on to Buddy as a syntax error, and while Buddy is stalled nothing more
    /// comes back on that connection. So after a moment a second connection reads the lists, and the faster one counts.
    async fn probe_and_read(&mut self, has_dump: &mut Option<bool>) -> Result<AuthState, Error> {
        let head_start = PROBE_HEAD_START.min(self.timeout() / 2);
        let opening = self.open_another();
        let on_second_connection = async {
            tokio::time::sleep(head_start).await;
            let mut session = opening.await?;
            let auth = session.read_lists().await?;
            Ok::<_, Error>((session, auth))
        };
        let (session, auth) = tokio::select! {
            dumped = self.dump() => return self.read_after_dump(dumped, has_dump).await,
            Ok(read) = on_second_connection => read,
        };
        tracing::info!("DUMP AUTH got no answer, as when Buddy is stalled, so the node is read without it");
        *has_dump = Some(false);
        *self = session;
        Ok(auth)
    }

    async fn read_after_dump(
        &mut self,
        dumped: Result<AuthState, Error>,
        has_dump: &mut Option<bool>,
    ) -> Result<AuthState, Error> {
        match dumped {
            Ok(auth) if !auth.state.is_empty() => {
                *has_dump = Some(true);
                return Ok(auth);
            }
            Ok(_) => {}
            Err(Error::Refused(_)) => *has_dump = Some(false),
            Err(error) => return Err(error),
        }
        self.read_lists().await
    }

    async fn read_lists(&mut self) -> Result<AuthState, Error> {
        // Without `admin`, SHOW PERMISSIONS succeeds with one's own rules alone. SHOW USERS is refused, so it goes first.
        let users = self.rows("SHOW USERS").await?;
        // With authentication on, the list holds at least the account in use.
        if users.is_empty() {
            return Err(Error::AuthOff);
        }
        let mut state = users_of_rows(&users);
        let added = self.map_rows("SHOW PERMISSIONS", |row| add_rule_of_row(&mut state, &row)).await?;
        if added.contains(&None) {
            return Err(unreadable_row());
        }
        let auth = without_built_in_users(state);
        match auth.state.get(self.user()) {
            Some(own) if !own.is_admin() => Err(Error::NotAdmin(self.user().clone())),
            _ => Ok(auth),
        }
    }

    pub async fn rules_of(&mut self, user: &Username) -> Result<Rules, Error> {
        let rows = self.rows(&format!("SHOW PERMISSIONS FOR {}", quote(user.as_str()))).await?;
        rows.iter().map(|row| rule_of_row(row).map(|(_, rule)| rule)).collect::<Option<_>>().ok_or_else(unreadable_row)
    }

    pub async fn token_hash(&mut self, user: &Username) -> Result<Option<TokenHash>, Error> {
        let rows = self.rows(&format!("SHOW TOKEN FOR {}", quote(user.as_str()))).await?;
        Ok(rows.first().and_then(|row| from_hex(row.get(1)?)).map(TokenHash))
    }

    async fn dump(&mut self) -> Result<AuthState, Error> {
        let rows = self.rows("DUMP AUTH").await?;
        let text = rows.first().and_then(|row| row.last()).map_or("{}", String::as_str);
        AuthData::parse(text)
            .map(|data| data.auth_state())
            .map_err(|error| Error::Unexpected(format!("in DUMP AUTH, {}", error.cause)))
    }
}

fn unreadable_row() -> Error {
    Error::Unexpected("a row of SHOW USERS or SHOW PERMISSIONS cannot be read".into())
}

/// The error is the index of a rule that cannot be read.
pub(super) fn auth_state_of_rows(users: &[Vec<String>], rules: &[Vec<String>]) -> Result<AuthState, usize> {
    let mut state = users_of_rows(users);
    for (index, row) in rules.iter().enumerate() {
        add_rule_of_row(&mut state, row).ok_or(index)?;
    }
    Ok(without_built_in_users(state))
}

/// A file can hold a user without a name, whom no statement can reach. It is left out, and so are its rules.
fn users_of_rows(users: &[Vec<String>]) -> State {
    users.iter().filter_map(|row| Some((Username::new(row.first()?)?, Rules::default()))).collect()
}

/// `None` for a row that cannot be read.
fn add_rule_of_row(state: &mut State, row: &[String]) -> Option<()> {
    if row.first().is_some_and(|user| !user.is_empty()) {
        let (user, rule) = rule_of_row(row)?;
        state.entry(user).or_default().add(rule);
    }
    Some(())
}

fn without_built_in_users(mut state: State) -> AuthState {
    state.retain(|user, _| !user.is_built_in());
    AuthState { state, ..AuthState::default() }
}

fn rule_of_row(row: &[String]) -> Option<(Username, Rule)> {
    let [user, action, target, allow, rest @ ..] = row else { return None };
    let action = (!action.is_empty()).then(|| Action::named(action))?;
    let effect = match allow.as_str() {
        "1" => Effect::Allow,
        "0" => Effect::Deny,
        _ => return None,
    };
    // A budget that cannot be read is still a budget that no manifest declares.
    let value = |text: &String| json::parse(text).map_or_else(|_| text.trim().into(), |json| json.to_value());
    let budget = rest.first().filter(|text| !text.is_empty()).and_then(|text| Budget::from_json(&value(text)));
    Some((Username::new(user)?, Rule::new(action, Target::new(target)?, effect, budget)))
}
