//! What carries a session's statements: the MySQL protocol, or in the simulator a call to a node in memory.

use mysql_async::prelude::Queryable;
use mysql_async::{Conn, Opts, Result, Row, Value};

#[cfg(test)]
use super::in_memory;

pub(super) enum Connection {
    Wire(Conn),
    #[cfg(test)]
    InMemory(Box<dyn in_memory::Connection>),
}

impl Connection {
    pub async fn open(options: Opts) -> Result<Self> {
        #[cfg(test)]
        if let Some(opened) = in_memory::open(&options) {
            return opened.map(Self::InMemory);
        }
        Conn::new(options).await.map(Self::Wire)
    }

    pub fn server_version(&self) -> (u16, u16, u16) {
        match self {
            Self::Wire(connection) => connection.server_version(),
            #[cfg(test)]
            Self::InMemory(_) => in_memory::VERSION,
        }
    }

    pub async fn map_rows<T: Send>(
        &mut self,
        statement: &str,
        mut convert: impl FnMut(Vec<String>) -> T + Send,
    ) -> Result<Vec<T>> {
        match self {
            Self::Wire(connection) => {
                let convert = |row: Row| convert((0..row.len()).map(|index| text(&row, index)).collect());
                connection.query_map(statement, convert).await
            }
            #[cfg(test)]
            Self::InMemory(connection) => Ok(connection.query(statement)?.rows.into_iter().map(convert).collect()),
        }
    }

    /// The value in the first row, where the reply has a column of this name.
    pub async fn first_value(&mut self, statement: &str, column: &str) -> Result<Option<String>> {
        match self {
            Self::Wire(connection) => {
                let value = |row: Row| {
                    let index = row.columns_ref().iter().position(|other| other.name_str() == column)?;
                    Some(text(&row, index))
                };
                Ok(connection.query_map(statement, value).await?.into_iter().next().flatten())
            }
            #[cfg(test)]
            Self::InMemory(connection) => Ok(connection.query(statement)?.first_value(column)),
        }
    }

    pub async fn ping(&mut self) -> Result<()> {
        match self {
            Self::Wire(connection) => connection.ping().await,
            #[cfg(test)]
            Self::InMemory(connection) => Ok(connection.ping()?),
        }
    }

    pub async fn disconnect(self) -> Result<()> {
        match self {
            Self::Wire(connection) => connection.disconnect().await,
            #[cfg(test)]
            Self::InMemory(_) => Ok(()),
        }
    }
}

/// The driver's own conversions panic on a value that does not fit.
fn text(row: &Row, index: usize) -> String {
    match row.as_ref(index) {
        Some(Value::Bytes(bytes)) => String::from_utf8_lossy(bytes).into_owned(),
        _ => String::new(),
    }
}
