//! The statements that the stand-in understands.

use super::lexer::Tokens;
use crate::support::accounts::Rule;

/// Where a user is optional, `None` is the one who is logged in.
pub enum Statement {
    CreateUser { user: String, password: String },
    DropUser(String),
    SetPassword { user: Option<String>, password: String },
    Token(Option<String>),
    Grant(String, Rule),
    Revoke(String, Rule),
    ReloadAuth,
    DumpAuth,
    ShowUsers,
    ShowPermissions(Option<String>),
    ShowUsage(Option<String>),
    ShowToken(Option<String>),
    ShowStatus { like: Option<String> },
    ShowSettings,
    ShowTables { system: bool },
    SelectValues(Vec<String>),
    Table(Operation, String),
    SelectList { names: Vec<String>, skips_unknown: bool },
    SelectJoin(String, String),
    Unfreeze(String),
    JoinCluster(String),
    Transaction,
    SetVariable,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Operation {
    Select,
    Describe,
    Insert,
    Delete,
    Create,
    Alter,
    Drop,
}

pub fn parse(text: &str, knows_dump: bool) -> Result<Statement, String> {
    let tokens = &mut Tokens::new(text);
    let statement = if tokens.eat("CREATE USER") {
        let user = tokens.string()?;
        tokens.expect("IDENTIFIED")?;
        tokens.expect("BY")?;
        Statement::CreateUser { user, password: tokens.string()? }
    } else if tokens.eat("DROP USER") {
        Statement::DropUser(tokens.string()?)
    } else if tokens.eat("SET PASSWORD") {
        Statement::SetPassword { password: tokens.string()?, user: string_after(tokens, "FOR")? }
    } else if tokens.eat("TOKEN") {
        Statement::Token(tokens.string().ok())
    } else if tokens.eat("GRANT") {
        grant(tokens)?
    } else if tokens.eat("REVOKE") {
        let (user, rule) = rule_and_user(tokens, "FROM")?;
        Statement::Revoke(user, rule)
    } else if tokens.eat("RELOAD AUTH") {
        Statement::ReloadAuth
    } else if knows_dump && tokens.eat("DUMP AUTH") {
        Statement::DumpAuth
    } else if tokens.eat("SHOW") {
        show(tokens)?
    } else if tokens.eat("BEGIN") || tokens.eat("COMMIT") || tokens.eat("ROLLBACK") {
        Statement::Transaction
    } else {
        return unrelated_to_auth(tokens);
    };
    tokens.end()?;
    Ok(statement)
}

fn string_after(tokens: &mut Tokens, keywords: &str) -> Result<Option<String>, String> {
    tokens.eat(keywords).then(|| tokens.string()).transpose()
}

fn rule_and_user(tokens: &mut Tokens, preposition: &str) -> Result<(String, Rule), String> {
    let action = table_name(tokens)?;
    tokens.expect("ON")?;
    let target = if tokens.eat("*") { "*".to_owned() } else { tokens.string().or_else(|_| tokens.identifier())? };
    tokens.expect(preposition)?;
    Ok((tokens.string()?, Rule::allow(&action, &target)))
}

fn grant(tokens: &mut Tokens) -> Result<Statement, String> {
    let (user, mut rule) = rule_and_user(tokens, "TO")?;
    rule.allow = !tokens.eat("WITH ALLOW 0");
    let has_effect = !rule.allow || tokens.eat("WITH ALLOW 1");
    let keywords = if has_effect { "BUDGET" } else { "WITH BUDGET" };
    rule.budget = string_after(tokens, keywords)?.unwrap_or_default();
    Ok(Statement::Grant(user, rule))
}

fn show(tokens: &mut Tokens) -> Result<Statement, String> {
    Ok(if tokens.eat("USERS") {
        Statement::ShowUsers
    } else if tokens.eat("PERMISSIONS") {
        Statement::ShowPermissions(string_after(tokens, "FOR")?)
    } else if tokens.eat("USAGE") {
        Statement::ShowUsage(string_after(tokens, "FOR")?)
    } else if tokens.eat("TOKEN") {
        Statement::ShowToken(string_after(tokens, "FOR")?)
    } else if tokens.eat("STATUS") {
        Statement::ShowStatus { like: string_after(tokens, "LIKE")? }
    } else if tokens.eat("SETTINGS") {
        Statement::ShowSettings
    } else if tokens.eat("TABLES") {
        Statement::ShowTables { system: tokens.eat("FROM system") }
    } else {
        return Err(tokens.unexpected(Some("VARIABLES")));
    })
}

/// These are read only as far as the name that the permission check needs.
fn unrelated_to_auth(tokens: &mut Tokens) -> Result<Statement, String> {
    let starts = [
        ("DESCRIBE", Operation::Describe),
        ("INSERT INTO", Operation::Insert),
        ("REPLACE INTO", Operation::Insert),
        ("DELETE FROM", Operation::Delete),
        ("CREATE TABLE", Operation::Create),
        ("ALTER TABLE", Operation::Alter),
        ("DROP TABLE", Operation::Drop),
    ];
    if let Some((_, operation)) = starts.into_iter().find(|(start, _)| tokens.eat(start)) {
        Ok(Statement::Table(operation, table_name(tokens)?))
    } else if tokens.eat("SELECT") {
        select(tokens)
    } else if tokens.eat("UNFREEZE") {
        Ok(Statement::Unfreeze(table_name(tokens)?))
    } else if tokens.eat("JOIN CLUSTER") {
        Ok(Statement::JoinCluster(tokens.identifier()?))
    } else if tokens.eat("SET") {
        Ok(Statement::SetVariable)
    } else {
        Err(tokens.unexpected(None).replacen("P01", "P02", 1))
    }
}

fn select(tokens: &mut Tokens) -> Result<Statement, String> {
    let mut values = Vec::new();
    while !tokens.eat("FROM") {
        match tokens.next() {
            Some(",") => {}
            Some(value) if value != ";" && !value.eq_ignore_ascii_case("LIMIT") => values.push(value.to_owned()),
            _ => return Ok(Statement::SelectValues(values)),
        }
    }
    let mut names = vec![table_name(tokens)?];
    if tokens.eat("INNER JOIN") {
        return Ok(Statement::SelectJoin(names.remove(0), table_name(tokens)?));
    }
    while tokens.eat(",") {
        names.push(table_name(tokens)?);
    }
    if names.len() == 1 {
        return Ok(Statement::Table(Operation::Select, names.remove(0)));
    }
    let skips_unknown = std::iter::from_fn(|| tokens.next()).any(|word| word == "ignore_nonexistent_indexes");
    Ok(Statement::SelectList { names, skips_unknown })
}

/// `cluster:table` and `manticore.table` both name `table`.
fn table_name(tokens: &mut Tokens) -> Result<String, String> {
    let mut name = tokens.identifier()?;
    if tokens.eat(":") {
        name = tokens.identifier()?;
    }
    Ok(match name.split_once('.') {
        Some((database, table)) if database.eq_ignore_ascii_case("manticore") => table.to_owned(),
        _ => name,
    })
}
