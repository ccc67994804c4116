//! Asks which tables a login can reach. No statement here returns a document.

use super::{Error, Session};

/// A search for a word that no document has scans no table. A filter on `id` would fail where ids are UUIDs.
pub(super) const ABSENT_WORD: &str = "zq7manticoreauthprobe";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Table {
    pub name: String,
    /// It keeps its documents on this node, so a query on it makes the server talk to no other.
    pub is_local: bool,
}

/// A statement that needs `read` on each table that it names.
#[derive(Clone, Copy, Debug)]
pub enum Probe<'a> {
    Describe(&'a str),
    /// One of the two need not exist.
    List(&'a str, &'a str),
    Join(&'a str, &'a str),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ProbeResult {
    Allowed,
    Denied,
    /// It failed for another reason than a permission, such as a table that does not exist.
    Inconclusive(String),
}

impl Table {
    fn of_row(row: &[String]) -> Option<Self> {
        let [listed, kind, ..] = row else { return None };
        // The user that `cluster_user` names, `cluster` by default, sees a replicated table as `cluster:table`.
        let name = listed.split_once(':').map_or(listed.as_str(), |(_, table)| table);
        Some(Self { name: name.to_owned(), is_local: matches!(kind.as_str(), "rt" | "local") })
    }
}

impl Session {
    /// The tables that the server shows this user. Those named `system.*` take a second statement.
    pub async fn tables(&mut self, with_system: bool) -> Result<Vec<Table>, Error> {
        let mut rows = match self.rows("SHOW TABLES").await {
            // A user without any `read` is refused the statement itself.
            Err(Error::NotAdmin(_)) => return Ok(Vec::new()),
            rows => rows?,
        };
        if with_system {
            rows.append(&mut self.rows("SHOW TABLES FROM system").await?);
        }
        let tables: Option<_> = rows.iter().map(|row| Table::of_row(row)).collect();
        tables.ok_or_else(|| Error::Unexpected("a row of SHOW TABLES cannot be read".into()))
    }

    pub async fn probe(&mut self, probe: Probe<'_>) -> Result<ProbeResult, Error> {
        let Some(statement) = probe.statement() else {
            return Ok(ProbeResult::Inconclusive("the table's name cannot be written in SQL".into()));
        };
        match self.rows(&statement).await {
            Ok(_) => Ok(ProbeResult::Allowed),
            Err(Error::NotAdmin(_)) => Ok(ProbeResult::Denied),
            Err(error) if error.is_answer() => Ok(ProbeResult::Inconclusive(error.to_string())),
            Err(error) => Err(error),
        }
    }
}

impl Probe<'_> {
    /// None selects `id`: that crashes the server for a list in which only some tables have UUIDs.
    fn statement(self) -> Option<String> {
        let nothing = format!("WHERE MATCH('{ABSENT_WORD}') LIMIT 0");
        Some(match self {
            Self::Describe(table) => format!("DESCRIBE {}", identifier(table)?),
            Self::List(first, second) => {
                let list = format!("{}, {}", identifier(first)?, identifier(second)?);
                format!("SELECT 1 FROM {list} {nothing} OPTION ignore_nonexistent_indexes=1")
            }
            Self::Join(left, right) => {
                let left = identifier(left)?;
                let right = identifier(right)?;
                format!("SELECT 1 FROM {left} INNER JOIN {right} ON {left}.id = {right}.id {nothing}")
            }
        })
    }
}

/// Backticks are used only where they must be, because in a list they become part of the name that rules are matched
/// against. They have no escape, so a name with any other punctuation is not sent at all.
fn identifier(table: &str) -> Option<String> {
    let name = table.strip_prefix("system.").unwrap_or(table);
    if name.is_empty() || !name.chars().all(|character| character.is_alphanumeric() || "_-".contains(character)) {
        return None;
    }
    let is_plain = name.is_ascii() && !name.contains('-') && !name.starts_with(|first: char| first.is_ascii_digit());
    Some(if is_plain { table.to_owned() } else { format!("`{table}`") })
}

#[cfg(test)]
mod tests {
    use super::{Table, identifier};

    #[test]
    fn a_listed_table_loses_its_clusters_name() {
        for (listed, name) in [("c1:products", "products"), ("products", "products"), ("c1:system.a", "system.a")] {
            let expected = Table { name: name.into(), is_local: true };
            assert_eq!(Table::of_row(&[listed.into(), "rt".into()]), Some(expected));
        }
    }

    #[test]
    fn a_name_is_quoted_where_it_must_be_and_never_becomes_sql() {
        for (name, written) in [
            ("HR_Staff", Some("HR_Staff")),
            ("system.source_a", Some("system.source_a")),
            ("2026_logs", Some("`2026_logs`")),
            ("logs-eu", Some("`logs-eu`")),
            ("a` WHERE 1", None),
            ("a; DROP TABLE b", None),
            ("a, b", None),
            ("", None),
        ] {
            assert_eq!(identifier(name).as_deref(), written);
        }
    }
}
